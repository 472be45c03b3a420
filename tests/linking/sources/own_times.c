/* A library with a `times` of its own, or the program that calls it. */
int times(int first, int second);

#ifdef LIBRARY
int times(int first, int second) {
    return first * second;
}
#else
int main(void) {
    return times(6, 7) != 42;
}
#endif
