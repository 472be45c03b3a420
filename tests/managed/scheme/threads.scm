(define (tree depth) (if (zero? depth) 1 (cons (tree (- depth 1)) (tree (- depth 1)))))
(define (leaves tree) (if (pair? tree) (+ (leaves (car tree)) (leaves (cdr tree))) tree))
(define (in-threads count work) (map join (map (lambda (number) (spawn (lambda () (work number)))) (iota count))))

(check '(8 16 32) (map leaves (in-threads 3 (lambda (number) (tree (+ number 3))))))
(check '(inner) (join (spawn (lambda () (join (spawn (lambda () (list 'inner))))))))

;; Messages keep their order and their identity.
(define requests (make-channel))
(define replies (make-channel))
(define server
  (spawn (lambda ()
           (do ((request (receive requests) (receive requests)) (count 0 (+ count 1)))
               ((not request) count)
             (set-cdr! request (leaves (cdr request)))
             (send replies request)))))
(define sent (map (lambda (number) (cons number (tree 2))) (iota 20)))
(for-each (lambda (request) (send requests request)) sent)
(check '() (filter not (map (lambda (request) (eq? request (receive replies))) sent)))
(check '(19 . 4) (list-ref sent 19))
(send requests #f)
(check 20 (join server))

(define mutex (make-mutex))
(define tallies (make-equal-table))
(in-threads 3 (lambda (number)
                (do ((i 0 (+ i 1))) ((= i 24))
                  (let ((key (list (modulo i 12))))
                    (mutex-lock! mutex)
                    (table-set! tallies key (cons number (table-ref tallies key '())))
                    (mutex-unlock! mutex)))))
(check (map (lambda (key) 6) (iota 12)) (map (lambda (entry) (apply + (cdr entry))) (table->list tallies)))

(check #t (apply eq? (in-threads 2 (lambda (number) (string->symbol "made-by-both")))))

;; Neither a loop that allocates nothing nor a thread that waits holds up a collection.
(define news #f)
(define spinner (spawn (lambda () (let spin () (or news (spin))))))
(define sleeper (spawn (lambda () (let ((own (tree 3))) (+ (receive requests) (leaves own))))))
(collect-garbage)
(set! news (tree 1))
(send requests 1)
(check '((1 . 1) 9) (list (join spinner) (join sleeper)))
(finish)
