"""ICU, and SciPy's trees, sparse matrices and Fourier transforms, are extensions in C++."""

import hashlib
import multiprocessing
from concurrent.futures import ThreadPoolExecutor

import icu
import numpy
from scipy import fft, sparse, spatial


def work(seed):
    random = numpy.random.default_rng(seed)
    points = random.integers(0, 1000, (30000, 3))
    pairs = spatial.cKDTree(points).query_pairs(30, output_type="ndarray")
    graph = sparse.coo_matrix((numpy.ones(len(pairs), int), pairs.T), shape=(30000, 30000)).tocsr()
    paths = (graph + graph.T) @ (graph + graph.T)
    waves = fft.irfft2(fft.rfft2(points.reshape(300, 300), workers=2), workers=2).round().astype(int)
    to_greek = icu.Transliterator.createInstance("Latin-Greek")
    words = [to_greek.transliterate(f"{number:x}" * (number % 9)) for number in points[:3000, 0]]
    words.sort(key=icu.Collator.createInstance(icu.Locale("el")).getSortKey)
    return paths.nnz, hashlib.sha1(paths.data.tobytes() + waves.tobytes() + " ".join(words).encode()).hexdigest()


print(*ThreadPoolExecutor(4).map(work, range(8)), sep="\n")
with multiprocessing.get_context("fork").Pool(2) as pool:
    print(*pool.map(work, range(8, 12)), sep="\n")
