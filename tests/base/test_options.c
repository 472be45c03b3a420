#include <stdio.h>
#include <string.h>

#include "base/bits.h"
#include "base/compiler.h"
#include "base/options.h"
#include "support/cases.h"

static struct text last_complaint;
static size_t complaint_count;

static void record(struct text *message) {
    last_complaint = *message;
    complaint_count++;
}

static struct options parse(const char *string, size_t expected_complaints) {
    struct options options = {0};
    complaint_count = 0;
    options_parse(&options, string, record);
    if (complaint_count != expected_complaints) fail_msg("%s: %zu complaints", string, complaint_count);
    return options;
}

TEST(a_size_may_be_spelt_in_any_usual_way) {
    const char *spellings[] = {"limit=512m",   "limit=512MB",         "limit=512 MiB",       " LIMIT = 512 mb ",
                               "limit=0.5g",   "limit=524288K",       "limit=536870912",     "limit=\"512M\"",
                               "limit=512Mi,", "limit=512m\r\n",      "limit=512\xc2\xa0MB", "\xef\xbb\xbflimit=512m",
                               "'limit=512m'", "limit=1g,limit=512m", ",,limit=512m;;",      "limit=536870912 bytes"};
    for (size_t index = 0; index < COUNT_OF(spellings); index++)
        assert_int_equal(parse(spellings[index], 0).limit, 512 * MIB);
}

TEST(switches_and_choices_ignore_case) {
    struct options options = parse("Stats=ON, checks=FULL, Huge-Pages=no", 0);
    assert_true(options.stats && options.full_checks && options.no_huge_pages);
    options = parse("stats,checks=full,checks=default,limit=1g,limit=none", 0);
    assert_true(options.stats && !options.full_checks && options.limit == 0);
    assert_false(parse("stats=0", 0).stats);
}

TEST(a_bad_value_is_named_and_changes_nothing) {
    const char *values[] = {"",    "lots",      "-1g", "1.2.3g", "512", "512x", "m", "99999999999999999999999",
                            "1e9", "17000000t", "1g1"};
    for (size_t index = 0; index < COUNT_OF(values); index++) {
        char string[80];
        snprintf(string, sizeof string, "limit=2g,limit=%s,stats=1", values[index]);
        struct options options = parse(string, 1);
        assert_true(options.limit == 2 * GIB && options.stats);
        snprintf(string, sizeof string, "bad value \"%s\" for option \"limit\"", values[index]);
        assert_non_null(strstr(last_complaint.bytes, string));
    }
}

TEST(an_unknown_key_is_named_with_the_likely_one) {
    assert_true(parse("limt=1g,stats=1", 1).stats);
    assert_string_equal(last_complaint.bytes, "unknown option \"limt\" in PACMALLOC_CONF (did you mean \"limit\"?)");
    parse("=1,background_thread:true", 2);
    assert_non_null(strstr(last_complaint.bytes, "\"background_thread:true\" in PACMALLOC_CONF (the options are "));
}

TEST(a_very_long_item_gets_one_short_line) {
    static char string[MIB];
    memset(string, 'x', sizeof string - 1);
    parse(string, 1);
    assert_at_most(last_complaint.length, 200);
}
