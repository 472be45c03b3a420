// Forbids a call that Go makes only as it starts, and leaves by Go's own system call.
package main

// #include "filters.h"
// int confine(void) { is_for_all_threads = true; return forbid(SYS_arch_prctl); }
import "C"
import "os"

func main() {
	if C.confine() != 0 {
		os.Exit(77)
	}
}
