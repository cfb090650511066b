// jemalloc reads its settings from this symbol.
//
// By default it returns each block of 8 MiB or more to the kernel at once, so every checkpoint
// would pay page faults for its batch. The background thread returns memory that has been free for
// some seconds, even while the server is idle.
extern "C" {
const char* malloc_conf = "oversize_threshold:0,background_thread:true";
}
