/* A library to be loaded late, with somewhere to keep a pointer. */
static void *volatile in_data;
static _Thread_local void *volatile in_tls;

void keep_in_data(void *pointer) {
    in_data = pointer;
}

void keep_in_tls(void *pointer) {
    in_tls = pointer;
}
