#include <valgrind/helgrind.h>
#include <valgrind/memcheck.h>

#include "os/valgrind_requests.h"
#include "support/cases.h"

TEST(request_numbers_are_those_of_valgrinds_headers) {
    assert_int_equal(REQUEST_ALLOCATED, VG_USERREQ__MALLOCLIKE_BLOCK);
    assert_int_equal(REQUEST_FREED, VG_USERREQ__FREELIKE_BLOCK);
    assert_int_equal(REQUEST_RESIZED, VG_USERREQ__RESIZEINPLACE_BLOCK);
    assert_int_equal(REQUEST_SILENCE, VG_USERREQ__CHANGE_ERR_DISABLEMENT);
    assert_int_equal(REQUEST_FORBID, VG_USERREQ__MAKE_MEM_NOACCESS);
    assert_int_equal(REQUEST_ALLOW, VG_USERREQ__MAKE_MEM_DEFINED);
    assert_int_equal(REQUEST_GET_VALIDITY, VG_USERREQ__GET_VBITS);
    assert_int_equal(REQUEST_HAPPENS_BEFORE, _VG_USERREQ__HG_USERSO_SEND_PRE);
    assert_int_equal(REQUEST_HAPPENS_AFTER, _VG_USERREQ__HG_USERSO_RECV_POST);
    assert_int_equal(REQUEST_UNTRACK, _VG_USERREQ__HG_ARANGE_MAKE_UNTRACKED);
    assert_int_equal(REQUEST_GET_TRACKING, _VG_USERREQ__HG_GET_ABITS);
}
