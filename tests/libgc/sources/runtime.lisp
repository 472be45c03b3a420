;; Threads, bignums, weak pointers, a weak table and finalizers.
(defun churn (seed)
  (loop for n below 200 sum (length (format nil "~a" (mapcar (lambda (k) (expt (+ n seed) k)) '(5 20 40))))))

(print (mapcar #'mp:process-join (loop for seed from 1 to 3 collect (mp:process-run-function seed #'churn seed))))

(defvar *kept* (loop for n below 100 collect (list n)))
(defvar *table* (make-hash-table :test #'eq :weakness :key))
(defvar *finalized* 0)
(defvar *pointers* (loop for n below 1000 collect (ext:make-weak-pointer (if (< n 100) (nth n *kept*) (list n)))))
(dolist (key *kept*) (setf (gethash key *table*) (make-string 5 :initial-element #\k)))
(dotimes (n 500) (ext:set-finalizer (make-array 3) (lambda (object) (declare (ignore object)) (incf *finalized*))))
(dotimes (times 3) (ext:gc t))
(print (list (<= 100 (count-if #'ext:weak-pointer-value *pointers*) 200) (> *finalized* 400)))
(print (list (mapcar #'ext:weak-pointer-value (subseq *pointers* 0 100)) (gethash (first *kept*) *table*)))
