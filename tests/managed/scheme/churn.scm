;; Enough garbage for many collections of each kind, around lasting data that keeps changing.
(define (tree depth leaf) (if (zero? depth) leaf (cons (tree (- depth 1) leaf) (tree (- depth 1) leaf))))
(define (sum tree) (if (pair? tree) (+ (sum (car tree)) (sum (cdr tree))) tree))

;; Slot i ends with a tree of 32 leaves of i + 18000, which is also in the table.
(define (churn)
  (let ((slots (make-vector 2000 0))
        (names (make-eq-table)))
    (do ((i 0 (+ i 1))) ((= i 20000))
      (let ((fresh (tree 5 i)))
        (table-delete! names (vector-ref slots (modulo i 2000)))
        (table-set! names fresh (number->string i))
        (vector-set! slots (modulo i 2000) fresh)))
    (list (table-count names)
          (apply + (map sum (vector->list slots)))
          (apply + (map (lambda (tree) (string->number (table-ref names tree))) (vector->list slots))))))

(define expected (let ((total (* 1000 (+ 18000 19999)))) (list 2000 (* 32 total) total)))
(check expected (churn))
(finish)
