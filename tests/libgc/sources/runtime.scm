;; Threads, continuations, a guardian and weak tables, all while garbage is made.
(use-modules (ice-9 threads) (srfi srfi-1))

(define (churn seed)
  (fold (lambda (n sum) (+ sum (string-length (string-join (map number->string (iota 20 (* n seed))))))) 0 (iota 300)))

(define (leaves tree)
  (define return #f)
  (define (resume)
    (let walk ((tree tree))
      (cond ((pair? tree) (walk (car tree)) (walk (cdr tree)))
            ((not (null? tree)) (call/cc (lambda (next) (set! resume (lambda () (next #f))) (return tree))))))
    (return #f))
  (lambda () (call/cc (lambda (caller) (set! return caller) (resume)))))

(write (map join-thread (map (lambda (seed) (call-with-new-thread (lambda () (churn seed)))) (iota 4 1))))
(let ((next (leaves (map (lambda (n) (list (number->string n) (* n 1.5))) (iota 300)))))
  (write (unfold not (lambda (leaf) (if (string? leaf) (string->number leaf) leaf)) (lambda (_) (next)) (next))))

(define guardian (make-guardian))
(define table (make-weak-key-hash-table))
(define kept (map list (iota 100)))
(for-each (lambda (key) (guardian key) (hashq-set! table key (make-vector 3 (car key)))) kept)
(do ((n 0 (+ n 1))) ((= n 1000))
  (guardian (list 'dropped n))
  (hashq-set! table (list n) n))

;; A thread of Guile's runs the finalizers, so they are waited for.
(define (count-returned count)
  (let ((object (guardian)))
    (cond (object (if (eq? (car object) 'dropped) (count-returned (+ count 1)) 'a-kept-one))
          ((< count 900) (gc) (usleep 1000) (count-returned count))
          (else 'most))))
(write (count-returned 0))
(gc)
(write (list (< (hash-fold (lambda (key value count) (+ count 1)) 0 table) 300) (map (lambda (key) (vector-ref (hashq-ref table key) 2)) kept)))
