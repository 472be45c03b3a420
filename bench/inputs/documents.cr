# Fibers that write and parse JSON documents, and pass them to one that keeps the latest. With an argument, it first
# builds a tree of so many MiB, and reports the longest that one document took.
require "json"

class Node
  def initialize(@left : Node?, @right : Node?)
  end
end

def tree(count : Int32) : Node?
  count == 0 ? nil : Node.new(tree((count - 1) // 2), tree(count // 2))
end

def document(number : Int32) : String
  items = (0...40).map { |index| {id: number + index, name: "item #{index}", tags: ["a", "b#{index}"], price: index / 4} }
  {number: number, items: items}.to_json
end

mebibytes = ARGV.fetch(0, "0").to_i
lasting = tree(mebibytes * 32768)
count = mebibytes > 0 ? 60000 : 12000
channel = Channel(JSON::Any).new(16)
8.times { |fiber| spawn { (count // 8).times { |number| channel.send(JSON.parse(document(number * 8 + fiber))) } } }

latest = Hash(Int64, JSON::Any).new
worst = Time::Span.zero
sum = 0_i64
count.times do
  before = Time.monotonic
  parsed = channel.receive
  latest[parsed["number"].as_i64 % 2000] = parsed
  sum += parsed["items"].as_a.sum(&.["id"].as_i64)
  worst = {worst, Time.monotonic - before}.max
end
puts "figure: worst stall ms = #{worst.total_milliseconds}" if lasting
puts sum, latest.size, lasting.nil?
