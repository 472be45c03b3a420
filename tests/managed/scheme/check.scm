;; Loaded before each of the other files. A failed check ends the program, and (finish) says how many passed.
(define checks 0)

(define (check expected actual)
  (set! checks (+ checks 1))
  (unless (equal? expected actual) (error "check" checks 'expected expected 'got actual)))

(define (finish) (display checks) (display " checks passed\n"))
