import java.nio.ByteBuffer;
import java.util.ArrayDeque;
import java.util.Random;
import java.util.concurrent.Executors;
import java.util.stream.IntStream;
import java.util.zip.CRC32;
import java.util.zip.Deflater;

/** Direct buffers, zlib's state and the compilers' arenas come from malloc. The cleaner's thread frees the buffers. */
public class Work {
    static long work(int seed) {
        var random = new Random(seed);
        var checksum = new CRC32();
        var kept = new ArrayDeque<ByteBuffer>();
        for (int round = 0; round < 1500; round++) {
            var buffer = ByteBuffer.allocateDirect(64 + random.nextInt(1 << (6 + round % 13)));
            while (buffer.remaining() >= 4) buffer.putInt(random.nextInt(9));
            var packed = ByteBuffer.allocateDirect(buffer.capacity() + 64);
            var deflater = new Deflater(Deflater.BEST_SPEED);
            deflater.setInput(buffer.flip());
            deflater.finish();
            deflater.deflate(packed);
            deflater.end();
            kept.add(packed.flip());
            if (kept.size() > 200) checksum.update(kept.remove());
            if (round % 500 == 0) System.gc();
        }
        return checksum.getValue();
    }

    public static void main(String[] arguments) throws Exception {
        var pool = Executors.newFixedThreadPool(4);
        var answers = IntStream.range(0, 6).mapToObj(seed -> pool.submit(() -> work(seed))).toList();
        System.out.println(new String(new ProcessBuilder("echo", "child").start().getInputStream().readAllBytes()));
        for (var answer : answers) System.out.println(answer.get());
        pool.shutdown();
    }
}
