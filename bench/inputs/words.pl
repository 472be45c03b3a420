# A Perl workload: splits generated log lines into nested records, and expires the old ones.
use strict;
use warnings;

my (%sessions, $total);
for my $number (1 .. 120000) {
    my $line = join ' ', 'user' . $number * 7919 % 40009, 'GET', '/path' x (1 + $number % 17), $number;
    my ($user, $method, $path, $time) = split ' ', $line;
    push @{$sessions{$user}}, {method => $method, parts => [split '/', $path], time => $time};
    $total += @{shift(@{$sessions{$user}})->{parts}} if @{$sessions{$user}} > 1;
}
print scalar(keys %sessions), " $total\n";
