;; Symbolic derivatives, a persistent search tree and a table of strings, in turn, beside data that lasts.
(use-modules (srfi srfi-1))

(define (derive term)
  (cond ((symbol? term) (if (eq? term 'x) 1 0))
        ((not (pair? term)) 0)
        ((eq? (car term) '+) (cons '+ (map derive (cdr term))))
        (else (list '+ (list '* (derive (cadr term)) (caddr term)) (list '* (cadr term) (derive (caddr term)))))))

(define (size term) (if (pair? term) (fold + 1 (map size (cdr term))) 1))

(define (product depth) (if (zero? depth) '(+ x y 1) (list '* (product (- depth 1)) (list '+ 'x depth))))

(define (insert tree key)
  (cond ((null? tree) (vector '() key '()))
        ((< key (vector-ref tree 1)) (vector (insert (vector-ref tree 0) key) (vector-ref tree 1) (vector-ref tree 2)))
        (else (vector (vector-ref tree 0) (vector-ref tree 1) (insert (vector-ref tree 2) key)))))

(define (height tree) (if (null? tree) 0 (+ 1 (max (height (vector-ref tree 0)) (height (vector-ref tree 2))))))

(define (scrambled n) (modulo (* (+ n 1) (+ n 7919) 104729) 1000003))

(define table (make-hash-table))

(define (one-round number tree)
  (do ((n 0 (+ n 1))) ((= n 10000))
    (hash-set! table (number->string (scrambled (+ n (* number 10000)))) (iota 8 n)))
  (display (size (derive (derive (derive (derive (product 12)))))))
  (newline)
  (fold (lambda (n tree) (insert tree (scrambled (+ n (* number 20000))))) tree (iota 20000)))

(display (height (fold one-round '() (iota 16))))
(newline)
