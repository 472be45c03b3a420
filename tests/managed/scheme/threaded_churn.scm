;; Follows churn.scm. Two threads churn on their own while two more pass trees.
(define channel (make-channel))
(define workers
  (map spawn
       (list churn
             churn
             (lambda () (do ((i 0 (+ i 1))) ((= i 10000) 'sent) (send channel (tree 4 i))))
             (lambda () (do ((i 0 (+ i 1)) (total 0 (+ total (sum (receive channel))))) ((= i 10000) total))))))
(check (list expected expected 'sent (* 16 5000 9999)) (map join workers))
(finish)
