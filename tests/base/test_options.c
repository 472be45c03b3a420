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
    assert_int_equal(parse("gc=collect,gc=No", 0).gc, GC_OFF);
}

TEST(items_may_be_parted_by_blanks_or_colons_and_keys_may_end_in_colons) {
    const char *spellings[] = {"limit=512m stats=1 gc=leaks",
                               "limit=512m:stats=1:gc=leaks",
                               "limit:512m,stats:true,gc:leaks",
                               "limit:512m stats:true gc:leaks",
                               "limit:512m:stats:1:gc:leaks",
                               "limit: 512 MiB\tstats: on\tgc: leaks",
                               "limit = 512 MiB stats = 1 gc = leaks",
                               "limit=512 MiB:stats:gc=leaks",
                               ":stats:limit:512 MiB::gc=leaks:",
                               "stats gc:leaks limit=0.5 g",
                               "gc=leaks limit=512 M stats",
                               "'limit=512m stats=1 gc=leaks'",
                               "\"limit=512m\" \"stats\" gc='leaks'",
                               "limit=\"512 MiB\" stats=1\xc2\xa0gc=leaks",
                               "limit=1g gc_overhead=50 %:stats=1 limit=512m;gc=leaks",
                               "li mit=536 870 912,st ats,g c=leaks"};
    for (size_t index = 0; index < COUNT_OF(spellings); index++) {
        struct options options = parse(spellings[index], 0);
        if (options.limit != 512 * MIB || !options.stats || options.gc != GC_LEAKS) fail_msg("%s", spellings[index]);
    }
}

TEST(a_mistake_among_blanks_or_colons_spoils_only_its_own_item) {
    const char *cases[][2] = {{"limit=512 MiB detect_leaks=0 stats=1", "option \"detect_leaks\""},
                              {"limit=512 MiB:narenas:4:stats", "option \"narenas\""},
                              {"stats narenas:4 limit:512m", "option \"narenas\""},
                              {"stats=1 narenas:4 limit:512m", "option \"narenas\""},
                              {"verbose:stats=1:limit=512m", "option \"verbose\""},
                              {"stats prof_prefix:profile limit=512m", "option \"prof_prefix\""},
                              {"log=/my logs/a:/b:c:stats=1:limit=512m", "option \"log\""},
                              {"log='/my profile:sample=1' stats=1 limit=512m", "option \"log\""},
                              {"sample= stats=1 limit=512m", "value \"\" for option \"sample\""},
                              {"sample=profile stats=1 limit=512m", "value \"profile\""},
                              {"sample=2 GiB:stats=1 limit=512m", "value \"2 GiB\""},
                              {"sample=512 kilos:stats=1 limit=512m", "value \"512 kilos\""},
                              {"profile off stats=1 limit=512m", "option \"profile off\""}};
    for (size_t index = 0; index < COUNT_OF(cases); index++) {
        struct options options = parse(cases[index][0], 1);
        bool is_right = options.limit == 512 * MIB && options.stats && !options.profile && options.sample == 0;
        if (!is_right || !strstr(last_complaint.bytes, cases[index][1]))
            fail_msg("%s: %s", cases[index][0], last_complaint.bytes);
    }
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
    assert_non_null(strstr(last_complaint.bytes, "\"background_thread\" in PACMALLOC_CONF (the options are "));
}

TEST(a_very_long_item_gets_one_short_line) {
    static char string[MIB];
    memset(string, 'x', sizeof string - 1);
    parse(string, 1);
    assert_at_most(last_complaint.length, 200);
}

TEST(exempt_libraries_may_be_named_in_any_usual_way) {
    const char *spellings[] = {"gc_exempt=foo,gc_exempt=bar-2.0,stats",
                               "gc_exempt=libfoo.so.1,libbar-2.0.so,stats",
                               "gc-exempt=/usr/lib/libfoo.so:/opt/lib/libBar-2.0.so.0:stats=1",
                               "gc_exempt='libfoo libbar-2.0' stats",
                               "gc_exempt:foo;bar-2.0.so;stats",
                               "gc_exempt = foo bar_2.0 stats=1"};
    for (size_t index = 0; index < COUNT_OF(spellings); index++) {
        struct options options = parse(spellings[index], 0);
        assert_true(options.stats && options.exempt.count == 2 && !options.exempt.drops_defaults);
        assert_string_equal(options.exempt.names[0], "foo");
        assert_string_equal(options.exempt.names[1], "bar_2.0");
    }
    struct exempt_names exempt = parse("gc_exempt=foo,gc_exempt=none,libbar", 0).exempt;
    assert_true(exempt.drops_defaults && exempt.count == 1);
}

TEST(a_bad_library_name_changes_nothing) {
    const char *items[] = {
        "gc_exempt",    "gc_exempt=",        "gc_exempt=1", "gc_exempt=/usr/lib/",
        "gc_exempt=l*", "gc_exempt=foo lib", "libfoo.so",   "gc_exempt=a b c d e f g h i j k l m n o p q"};
    for (size_t index = 0; index < COUNT_OF(items); index++) {
        struct exempt_names exempt = parse(items[index], 1).exempt;
        assert_true(exempt.count == 0 && !exempt.drops_defaults);
    }
}

TEST(a_library_is_named_with_or_without_its_version) {
    const char *path = "/lib/libglib-2.0.so.0";
    struct word library = word_to_library((struct span){path, path + strlen(path)});
    assert_true(word_names_library(&library, "glib") && word_names_library(&library, "glib_2.0"));
    assert_false(word_names_library(&library, "gl") || word_names_library(&library, "glibmm"));
}
