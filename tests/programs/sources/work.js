// Buffers, zlib's and OpenSSL's state and the compiler's graphs all come from malloc, on several threads.
const { execFileSync } = require('child_process');
const { createHash } = require('crypto');
const { once } = require('events');
const { promisify } = require('util');
const v8 = require('v8');
const { Worker, isMainThread, parentPort, workerData } = require('worker_threads');
const zlib = require('zlib');

async function work(seed) {
    const buffers = await Promise.all(Array.from({ length: 200 }, async (_, round) => {
        const rows = Array.from({ length: round * 8 }, (_, n) => ({ n, text: 'x'.repeat(n * seed % 300) }));
        const packed = await promisify(zlib.gzip)(JSON.stringify(v8.deserialize(v8.serialize(rows))));
        const zeroes = Buffer.alloc(new Function('n', `return n * ${round} + 5000`)(seed * 100));
        return Buffer.concat([await promisify(zlib.gunzip)(packed), zeroes]);
    }));
    return new Uint8Array(Buffer.concat(buffers)).buffer;
}

async function main() {
    const answers = [1, 2, 3].map(seed => once(new Worker(__filename, { workerData: seed }), 'message'));
    console.log(execFileSync('echo', ['child']).toString());
    for (const [bytes] of await Promise.all(answers))
        console.log(bytes.byteLength, createHash('sha1').update(Buffer.from(bytes)).digest('hex'));
}

if (isMainThread) main();
else work(workerData).then(bytes => parentPort.postMessage(bytes, [bytes]));
