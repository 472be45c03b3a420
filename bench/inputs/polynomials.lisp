;; Sparse polynomials with bignum coefficients, as lists, and a table of their powers that lasts.
(defun add (a b)
  (let ((result '()))
    (loop while (and a b)
          do (cond ((> (caar a) (caar b)) (push (pop a) result))
                   ((< (caar a) (caar b)) (push (pop b) result))
                   (t (push (cons (caar a) (+ (cdr (pop a)) (cdr (pop b)))) result))))
    (nreconc result (or a b))))

(defun multiply (a b)
  (reduce #'add (mapcar (lambda (x) (mapcar (lambda (y) (cons (+ (car x) (car y)) (* (cdr x) (cdr y)))) a)) b)))

(defvar *powers* (make-hash-table :test #'equal))

(dotimes (round 6)
  (let ((base (list (cons 9 (+ round 2)) (cons 4 3) (cons 1 5) (cons 0 7)))
        (power (list (cons 0 1))))
    (dotimes (exponent 70)
      (setf power (multiply power base))
      (setf (gethash (format nil "~a^~a" round exponent) *powers*)
            (mapcar (lambda (term) (list (car term) (cdr term) (make-list 12 :initial-element round))) power)))
    (dotimes (times 40)
      (sort (mapcan #'copy-list (mapcar #'third (gethash (format nil "~a^69" round) *powers*))) #'<))
    (format t "~a~%" (mod (reduce #'+ power :key #'cdr) 1000003))))
