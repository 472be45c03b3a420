<?php
// Works mbstring, intl, xml and sqlite3, each of which Debian's PHP opens with RTLD_DEEPBIND.
$words = array_map(fn($number) => str_repeat("é", $number % 40) . dechex($number * 7919), range(1, 3000));

echo md5(mb_convert_encoding(mb_strtoupper(mb_ereg_replace("é{3}", "ß", implode($words))), "UTF-16")), "\n";

(new Collator("fr_FR"))->sort($words);
echo md5(transliterator_transliterate("Latin-ASCII", implode(" ", array_slice($words, 0, 300)))), "\n";

$document = new DOMDocument();
$document->loadXML("<all><word>" . implode("</word><word>", $words) . "</word></all>");
echo (new DOMXPath($document))->evaluate("count(//word[contains(., 'a')])"), " ", md5($document->saveXML()), "\n";

$database = new SQLite3(":memory:");
$database->exec("CREATE TABLE words(word TEXT PRIMARY KEY)");
foreach ($words as $word) $database->exec("INSERT INTO words VALUES ('$word')");
echo md5($database->querySingle("SELECT group_concat(word) FROM words")), "\n";
