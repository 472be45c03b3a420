;; A stale word on the C stack may keep a few of the dead keys.
(define selfish (make-weak-table))
(do ((i 0 (+ i 1))) ((= i 50)) (let ((key (list i))) (table-set! selfish key (vector key))))
(collect-garbage)
(check #t (< (table-count selfish) 10))

;; Each key but the first is reachable only as the datum of the one before.
(define chain (make-weak-table))
(define first (list 0))
(do ((key first (table-ref chain key))) ((= (car key) 50)) (table-set! chain key (list (+ (car key) 1))))
(collect-garbage)
(check 50 (table-count chain))
(check '(50) (do ((key first (table-ref chain key))) ((not (table-ref chain key #f)) key)))
(finish)
