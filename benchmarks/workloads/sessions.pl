# Steady work for Perl: sessions that collect events, and expire. Arguments: rounds, seed.
my ($rounds, $seed) = @ARGV;
srand $seed;
my %sessions;
for my $round (1 .. $rounds) {
    my $id = int rand 60;
    push @{ $sessions{$id} }, { at => $round, text => join '/', map { 'p' x rand 30 } 0 .. rand 6 };
    my $summary = join ';', map { length $_->{text} } @{ $sessions{$id} };
    delete $sessions{$id} if rand() < 0.15;
}
