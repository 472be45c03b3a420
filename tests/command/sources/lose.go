// Loses ten blocks of C's, and leaves by Go's own system call.
package main

// #include <stdlib.h>
// static void *volatile passing;
// void lose(void) { passing = malloc(1000); passing = 0; }
import "C"
import "os"

func main() {
	for count := 0; count < 10; count++ {
		C.lose()
	}
	os.Exit(len(os.Args) - 1)
}
