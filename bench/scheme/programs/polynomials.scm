;; Sparse polynomials in several variables, as a computer algebra system keeps them, with coefficients modulo a prime.
;; A polynomial is a number, or (variable . terms). The terms are (exponent . polynomial) by falling exponent, and
;; their coefficients have only later variables.

(define prime 1000003)

(define (make-polynomial variable terms)
  (cond ((null? terms) 0)
        ((zero? (caar terms)) (cdar terms))
        (else (cons variable terms))))

(define (variable number) (list number (cons 1 1)))

(define (adjoin exponent coefficient terms)
  (if (eq? coefficient 0) terms (cons (cons exponent coefficient) terms)))

(define (outranks? p q)
  (and (pair? p) (or (not (pair? q)) (< (car p) (car q)))))

(define (add-terms as bs)
  (cond ((null? as) bs)
        ((null? bs) as)
        ((> (caar as) (caar bs)) (cons (car as) (add-terms (cdr as) bs)))
        ((< (caar as) (caar bs)) (cons (car bs) (add-terms as (cdr bs))))
        (else (adjoin (caar as) (add (cdar as) (cdar bs)) (add-terms (cdr as) (cdr bs))))))

(define (add p q)
  (cond ((outranks? p q) (make-polynomial (car p) (add-terms (cdr p) (adjoin 0 q '()))))
        ((outranks? q p) (add q p))
        ((pair? p) (make-polynomial (car p) (add-terms (cdr p) (cdr q))))
        (else (modulo (+ p q) prime))))

(define (scale-terms exponent coefficient terms)
  (if (null? terms)
      '()
      (adjoin (+ exponent (caar terms))
              (multiply coefficient (cdar terms))
              (scale-terms exponent coefficient (cdr terms)))))

(define (multiply p q)
  (cond ((outranks? p q) (make-polynomial (car p) (scale-terms 0 q (cdr p))))
        ((outranks? q p) (multiply q p))
        ((pair? p)
         (make-polynomial (car p)
                          (fold (lambda (term sum) (add-terms sum (scale-terms (car term) (cdr term) (cdr q))))
                                '()
                                (cdr p))))
        (else (modulo (* p q) prime))))

(define (power times one base exponent)
  (do ((left exponent (- left 1))
       (result one (times result base)))
      ((zero? left) result)))

(define (count-terms p)
  (if (pair? p) (fold (lambda (term count) (+ count (count-terms (cdr term)))) 0 (cdr p)) 1))

(define (evaluate p point)
  (if (pair? p)
      (fold (lambda (term sum)
              (add sum (multiply (power multiply 1 (vector-ref point (car p)) (car term)) (evaluate (cdr term) point))))
            0
            (cdr p))
      p))

;; Fateman's product f (f + 1), where f is a power of 1 + x + y + z + t. All the products are kept.
(define base (fold add 1 (map variable (iota 4))))

(define products
  (map (lambda (exponent)
         (let ((f (power multiply 1 base exponent)))
           (multiply f (add f 1))))
       (iota 12)))

(for-each (lambda (product)
            (display (list (count-terms product) (evaluate product #(2 3 5 7))))
            (newline))
          products)
