# Fibers whose stacks alone hold their data, weak references and finalizers.
require "weak_ref"

class Mortal
  class_property deaths = 0

  def finalize
    Mortal.deaths += 1
  end
end

results = Channel(Int32).new
50.times do |number|
  spawn do
    own = Array.new(50) { |index| "#{number}:#{index}" }
    200.times do
      own = own.map { |text| text.reverse }
      Fiber.yield
    end
    results.send(own.join.bytes.sum(&.to_i))
  end
end
puts Array.new(50) { results.receive }.sort

kept = Array.new(100) { Mortal.new }
references = Array.new(1000) { |index| WeakRef.new(index < 100 ? kept[index] : Mortal.new) }
3.times { GC.collect }
puts (100..200).includes?(references.count(&.value)), (800..900).includes?(Mortal.deaths), kept.size
