;; A shop's records in mutable tables. Orders come and go, so old tables and vectors keep being pointed at young
;; objects, and most objects die in middle age.

(define seed 1)

(define (random bound)
  (set! seed (modulo (* seed 48271) 2147483647))
  (modulo seed bound))

;; Low numbers are the most popular.
(define (skewed-random bound) (random (+ 1 (random bound))))

(define customers (make-equal-table)) ; by name: #(name spent recent-order-numbers)
(define open-orders (make-eq-table)) ; by number: #(customer lines)
(define totals (make-weak-table)) ; by order
(define sales (make-equal-table)) ; by (product . region)
(define prices (list->vector (map (lambda (product) (+ 0.25 (random 200))) (iota 2000))))

(define (customer-named name)
  (or (table-ref customers name #f)
      (let ((customer (vector name 0.0 '())))
        (table-set! customers name customer)
        customer)))

(define (take items count)
  (if (or (null? items) (zero? count)) '() (cons (car items) (take (cdr items) (- count 1)))))

(define (total-of order)
  (fold (lambda (line sum) (+ sum (* (cdr line) (vector-ref prices (car line))))) 0.0 (vector-ref order 1)))

(define (open-order! number)
  (let* ((customer (customer-named (string-append "customer-" (number->string (skewed-random 40000)))))
         (lines (map (lambda (index) (cons (skewed-random 2000) (+ 1 (random 5)))) (iota (+ 1 (random 4)))))
         (order (vector customer lines)))
    (vector-set! customer 2 (cons number (take (vector-ref customer 2) 3)))
    (when (zero? (random 16)) (table-set! totals order (total-of order)))
    (table-set! open-orders number order)))

(define (close-order! number)
  (let ((order (table-ref open-orders number #f)))
    (when order
      (let ((customer (vector-ref order 0))
            (region (random 8)))
        (vector-set! customer 1 (+ (vector-ref customer 1) (or (table-ref totals order #f) (total-of order))))
        (for-each (lambda (line)
                    (let ((key (cons (car line) region)))
                      (table-set! sales key (+ (table-ref sales key 0) (cdr line)))))
                  (vector-ref order 1))
        (table-delete! open-orders number)))))

(do ((number 0 (+ number 1)))
    ((= number 300000))
  (open-order! number)
  (close-order! (- number (random 1000)))
  (close-order! (- number 50000)))

(define (sum-over table measure)
  (fold (lambda (entry sum) (+ sum (measure (cdr entry)))) 0 (table->list table)))

;; Prices are quarters, so their sum is exact in any order.
(display (list (table-count customers)
               (table-count open-orders)
               (sum-over sales (lambda (count) count))
               (sum-over customers (lambda (customer) (vector-ref customer 1)))))
(newline)
