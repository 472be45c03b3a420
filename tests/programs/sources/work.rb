require 'digest'
require 'json'
require 'yaml'
require 'zlib'

def work(seed)
  random = Random.new(seed)
  table = (1..6000).to_h { |number| ["key#{number * seed}", ['v' * random.rand(900), Array.new(number % 40) { |n| n }]] }
  text = Zlib.inflate(Zlib.deflate(JSON.generate(table))).gsub(/v{9}/, 'w')
  copy = Marshal.load(Marshal.dump(JSON.parse(text))).sort
  Digest::SHA1.hexdigest(YAML.load(YAML.dump(copy.first(200))).inspect + copy.inspect + (7**(30_000 + seed)).to_s)
end

$stdout.sync = true
threads = (1..3).map { |seed| Thread.new { work(seed) } }
Process.wait(fork { puts work(4) })
exit 1 unless $?.success?
GC.start
puts threads.map(&:value)
