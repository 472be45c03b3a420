(check '(2 3 #t #f) (list (if '() 2 1) (if #f 1 3) (and) (or)))
(check '(3 #f 1 2) (list (and 1 2 3) (and 1 #f (car 0)) (or 1 (car 0)) (or #f 2)))
(check '(2 4) (list (when #t 1 2) (unless #f 3 4)))
(check '(7 (2) c) (list (cond (#f 1) (7)) (cond ((memq 1 '(0 1 2)) => cdr)) (cond (#f 'a) (else 'b 'c))))
(check '(low high real other)
       (map (lambda (x) (case x ((1 2) 'low) ((a #\b) 'high) ((1.5) 'real) (else 'other))) '(2 a 1.5 9)))

(define x 'global)
(check '(1 global) (let ((x 1) (y x)) (list x y)))
(check '(2 1) (let* ((x 1) (y x) (x 2)) (list x y)))
(check '(1 5 4) (list 1 (let ((a 2) (b 3)) (+ a b)) 4))
(check '(1 2) (let ((if list) (car 1)) (if car 2)))
(begin (define y 1) (set! x (+ y 1)))
(check 2 x)

(check '(#t #f)
       (letrec ((even (lambda (n) (or (zero? n) (odd (- n 1)))))
                (odd (lambda (n) (and (> n 0) (even (- n 1))))))
         (list (even 10) (even 7))))

(define (with-definitions n)
  (define (early) (late))
  (define twice (* n 2))
  (set! n 0)
  (define (late) (list n twice))
  (early))
(check '(0 6) (with-definitions 3))

;; A procedure that refers to itself must see an assignment to its name.
(check 'replaced
       (letrec ((f (lambda (n) (if (zero? n) 'original (f 0)))))
         (let ((old f))
           (set! f (lambda (n) 'replaced))
           (old 1))))

(define (make-counter count) (lambda () (set! count (+ count 1)) count))
(check '(2 11) (let ((one (make-counter 0)) (other (make-counter 10))) (one) (list (one) (other))))
(check '(1 2 3) ((((lambda (a) (lambda (b) (lambda (c) (list a b c)))) 1) 2) 3))

;; A named let as a jump, as a recursion, as a value, and from an inner loop.
(check '(2 1) (let swap ((a 1) (b 2) (n 3)) (if (zero? n) (list a b) (swap b a (- n 1)))))
(check 120 (let factorial ((n 5)) (if (zero? n) 1 (* n (factorial (- n 1))))))
(check 'again (let loop ((n 0)) (if (zero? n) (apply loop '(1)) 'again)))
(check 7 (+ 1 (let rows ((i 0) (sum 0))
                (if (= i 4) sum (let columns ((j 0) (sum sum))
                                  (if (= j i) (rows (+ i 1) sum) (columns (+ j 1) (+ sum 1))))))))
(check 3 (let ((n 0)) (let again () (set! n (+ n 1)) (if (< n 3) (again) n))))

;; Each turn has variables of its own.
(check '(12 11 10)
       (map (lambda (f) (f))
            (do ((i 0 (+ i 1)) (base 10) (fs '() (cons (lambda () (set! i (+ i base)) i) fs))) ((= i 3) fs))))

(define (rest-of a . rest) rest)
(check '(() (2 3) (1 2)) (list (rest-of 1) (rest-of 1 2 3) ((lambda all all) 1 2)))
(check '(10 (2 3) ()) (list (apply + 1 2 '(3 4)) (apply rest-of '(1 2 3)) (apply list '())))

;; These would fill the stack if a tail call took any of it.
(define (ping n) (cond ((zero? n) 'done) (else (and #t (or #f (when #t (pong (- n 1) 0)))))))
(define (pong n unused) (let ((m n)) (case 1 ((1) (ping m)))))
(check 'done (ping 4000000))

;; The stack moves as it grows, with references on it.
(define (depth n item) (if (zero? n) (list 0) (let ((below (depth (- n 1) item))) (set-car! below (+ (car below) (car item))) below)))
(check '(20000) (depth 20000 (list 1)))

(define (cadr x) 'redefined)
(check 'redefined (cadr '(1 2)))
(finish)
