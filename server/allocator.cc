// jemalloc reads its settings from this symbol.
//
// By default it returns each block of 8 MiB or more to the kernel at once, and a
// fold would then fault its batch in afresh every time. Its own thread returns
// memory that has been free for some seconds, even while the server is idle.
extern "C" {
const char* malloc_conf = "oversize_threshold:0,background_thread:true";
}
