<?php
// Debian builds each of these extensions as a plug-in, which PHP opens with RTLD_DEEPBIND.
function work(int $seed): string {
    mt_srand($seed);
    $words = [];
    for ($index = 0; $index < 8000; $index++) {
        $words[] = mb_convert_case(str_repeat(mb_chr(mt_rand(0x3b1, 0x3c9)), mt_rand(1, 60)) . "é$index", MB_CASE_TITLE);
    }
    (new Collator('el'))->sort($words);

    $document = new DOMDocument();
    $root = $document->appendChild($document->createElement('words'));
    $database = new SQLite3(':memory:');
    $database->exec('CREATE TABLE words(word TEXT PRIMARY KEY, length INTEGER)');
    foreach ($words as $word) {
        $root->appendChild($document->createElement('word', $word))->setAttribute('length', mb_strlen($word));
    }
    foreach (simplexml_load_string($document->saveXML())->xpath('//word[@length > 9]') as $word) {
        $database->exec("INSERT INTO words VALUES ('" . Normalizer::normalize($word, Normalizer::NFD) . "', {$word['length']})");
    }
    $text = $database->querySingle('SELECT group_concat(word) FROM (SELECT word FROM words ORDER BY length, word)');
    $text = preg_replace('/(.)\1{3}/u', '$1', gzuncompress(gzcompress($text)));
    return strlen($text) . ' ' . sha1(iconv('UTF-8', 'UTF-16LE', $text) . gmp_strval(gmp_fact(20000 + $seed))) . "\n";
}

for ($seed = 1; $seed <= 2; $seed++) {
    echo work($seed);
    $child = pcntl_fork();
    if ($child == 0) exit(work(-$seed));
    pcntl_waitpid($child, $status);
    if ($status != 0) exit(1);
}
