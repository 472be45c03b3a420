;; Makes short-lived lists beside a tree of 1 GiB, and reports the longest that one of them took.
(define (tree count) (if (zero? count) '() (cons (tree (quotient (- count 1) 2)) (tree (quotient count 2)))))

(define lasting (tree (* 64 1024 1024)))

(let loop ((round 0) (worst 0))
  (if (< round 150000)
      (let* ((before (get-internal-real-time))
             (garbage (make-list 1000 round)))
        (loop (+ round (quotient (length garbage) 1000)) (max worst (- (get-internal-real-time) before))))
      (simple-format #t "figure: worst stall ms = ~a\n" (/ (* 1000.0 worst) internal-time-units-per-second))))

(display (pair? lasting))
