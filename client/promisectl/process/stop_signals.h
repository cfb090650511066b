#pragma once

#include <functional>
#include <vector>

namespace promised::cli {

// From now on, each SIGTERM or SIGINT runs the next of `stages`, on a thread that lasts as long as
// the program. After the last, one more signal or ten seconds end the program by that signal, so
// that it stops even with no server to answer. Call it before any other thread is started.
void OnStopSignals(std::vector<std::function<void()>> stages);

// If one has come, ends the program by it, which is how a shell knows to stop its script too.
void DieOfAnyStopSignal();

}  // namespace promised::cli
