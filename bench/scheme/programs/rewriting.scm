;; Term rewriting, innermost first, by rules that are data. It differentiates and simplifies formulas, sorts a list of
;; Peano numbers, and puts propositions into negation normal form.

(define rules-by-head (make-eq-table))

(define pattern-variables '(a b c f g))

;; In a compiled rule, a variable is a vector of its name.
(define (compile-pattern pattern)
  (cond ((pair? pattern) (cons (car pattern) (map compile-pattern (cdr pattern))))
        ((memq pattern pattern-variables) (vector pattern))
        (else pattern)))

(define (define-rules rules)
  (for-each (lambda (rule)
              (let ((head (caar rule)))
                (table-set! rules-by-head head
                            (append (table-ref rules-by-head head '()) (list (map compile-pattern rule))))))
            rules))

;; Gives the bindings, or #f.
(define (match pattern term bindings)
  (cond ((pair? pattern)
         (and (pair? term) (eq? (car pattern) (car term)) (match-each (cdr pattern) (cdr term) bindings)))
        ((vector? pattern) (cons (cons (vector-ref pattern 0) term) bindings))
        (else (and (eqv? pattern term) bindings))))

(define (match-each patterns terms bindings)
  (if (or (not bindings) (null? patterns))
      bindings
      (match-each (cdr patterns) (cdr terms) (match (car patterns) (car terms) bindings))))

;; The bindings are in normal form already.
(define (instantiate template bindings)
  (cond ((pair? template)
         (reduce (cons (car template) (map (lambda (part) (instantiate part bindings)) (cdr template)))))
        ((vector? template) (cdr (assq (vector-ref template 0) bindings)))
        (else template)))

(define (reduce term)
  (let try ((rules (table-ref rules-by-head (car term) '())))
    (cond ((null? rules) term)
          ((match (caar rules) term '()) => (lambda (bindings) (instantiate (cadr (car rules)) bindings)))
          (else (try (cdr rules))))))

(define (normalise term)
  (if (pair? term) (reduce (cons (car term) (map normalise (cdr term)))) term))

(define (size term)
  (if (pair? term) (fold (lambda (part sum) (+ sum (size part))) 1 (cdr term)) 1))

(define-rules
  '(((d x) 1)
    ((d (+ f g)) (+ (d f) (d g)))
    ((d (* f g)) (+ (* (d f) g) (* f (d g))))
    ((d (sin f)) (* (cos f) (d f)))
    ((d (cos f)) (* (* -1 (sin f)) (d f)))
    ((d (exp f)) (* (exp f) (d f)))
    ((d f) 0)
    ((+ 0 a) a) ((+ a 0) a)
    ((* 0 a) 0) ((* a 0) 0) ((* 1 a) a) ((* a 1) a)

    ((at-most zero a) true)
    ((at-most (next a) zero) false)
    ((at-most (next a) (next b)) (at-most a b))
    ((insert a empty) (link a empty))
    ((insert a (link b c)) (place (at-most a b) a b c))
    ((place true a b c) (link a (link b c)))
    ((place false a b c) (link b (insert a c)))
    ((sort empty) empty)
    ((sort (link a b)) (insert a (sort b)))

    ((implies a b) (either (negate a) b))
    ((same a b) (both (implies a b) (implies b a)))
    ((negate (negate a)) a)
    ((negate (both a b)) (either (negate a) (negate b)))
    ((negate (either a b)) (both (negate a) (negate b)))))

(define (nest count wrap seed) (fold wrap seed (iota count)))

(define (peano number) (nest number (lambda (index term) (list 'next term)) 'zero))

(define problems
  (list (nest 8 (lambda (index term) (list 'd term)) '(* (exp (* x x)) (sin (+ x (cos x)))))
        (list 'sort (nest 190 (lambda (index term) (list 'link (peano (modulo (* index 37) 61)) term)) 'empty))
        (nest 17 (lambda (index term) (list 'same index term)) 'p)))

(for-each (lambda (answer) (display (size answer)) (newline)) (map normalise problems))
