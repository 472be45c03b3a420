; Proves word-level tricks against their plain forms, and inverts a hash, by turning each into a circuit.
(define-sort Word () (_ BitVec 64))
(declare-const x Word)
(declare-const y Word)

(define-fun fold ((w Word) (by Word) (mask Word)) Word (bvadd (bvand w mask) (bvand (bvlshr w by) mask)))
(define-fun byte-counts ((w Word)) Word
  (fold (fold (fold w (_ bv1 64) #x5555555555555555) (_ bv2 64) #x3333333333333333) (_ bv4 64) #x0f0f0f0f0f0f0f0f))
(define-fun stir ((w Word) (by Word)) Word (bvmul (bvxor w (bvlshr w by)) #xbf58476d1ce4e5b9))
(define-fun hash ((w Word)) Word (stir (stir (stir w (_ bv30 64)) (_ bv27 64)) (_ bv31 64)))

(push)
(assert (= (_ bv0 64) (bvand (bvor x y) #xfffffffffffff000)))
(assert (distinct (bvadd (byte-counts x) (byte-counts y))
                  (bvadd (byte-counts (bvand x y)) (byte-counts (bvor x y)))))
(check-sat-using (then simplify bit-blast aig smt))
(pop)

(push)
(assert (= y (hash x)))
(assert (bvult x (_ bv4 64)))
(assert (= ((_ extract 7 0) y) #x00))
(check-sat-using (then simplify bit-blast simplify sat))
(pop)

(push)
(assert (= x #x0123456789abcdef))
(assert (= y (bvudiv (bvmul x x) (hash x))))
(check-sat)
(pop)
