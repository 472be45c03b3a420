#include "base/bits.h"
#include "base/list.h"
#include "support/cases.h"

TEST(every_value_lies_in_its_geometric_bin) {
    for (unsigned precision = 2; precision <= 5; precision++) {
        for (size_t value = 0; value < (size_t)1 << 40; value += 1 + value / 300) {
            unsigned bin = geometric_bin(value, precision);
            size_t start = geometric_bin_start(bin, precision);
            size_t end = geometric_bin_start(bin + 1, precision);
            assert_in_range(value, start, end - 1);
            assert_at_most(end - start, max_size(value >> precision, 1));
        }
    }
}

TEST(a_list_keeps_its_order_through_removals) {
    struct list list = {0};
    struct list_node nodes[4];
    list_append(&list, &nodes[1]);
    list_append(&list, &nodes[2]);
    list_prepend(&list, &nodes[0]);
    list_append(&list, &nodes[3]);
    list_remove(&list, &nodes[0]);
    list_remove(&list, &nodes[2]);
    assert_ptr_equal(list.first, &nodes[1]);
    assert_ptr_equal(list_next(&list, &nodes[1]), &nodes[3]);
    assert_null(list_next(&list, &nodes[3]));
    list_remove(&list, &nodes[3]);
    list_remove(&list, &nodes[1]);
    assert_null(list.first);
}
