#pragma once

// Short ways to write the engine's commands. Equal arguments give equal digests, as equal requests
// do in the server, and times are whole seconds.

#include <cstdint>
#include <string>
#include <vector>

#include "core/engine/command.h"

namespace promised::engine {

constexpr Time Second(int second) { return Time(std::chrono::seconds(second)); }

struct Extras {
  When deadline = kNever;
  Tags tags;
  std::uint32_t count = 0;
  bool cancel_losers = false;
  bool create_missing = false;
  std::string key;
  Duration heartbeat{0};
  std::uint32_t attempts = 3;
};

Command MakeDeferred(std::string id, const Extras& extras = {});
Command MakeTimer(std::string id, When fire_time, const Extras& extras = {});
Command MakeJoin(std::string id, Kind kind, std::vector<std::string> inputs,
                 const Extras& extras = {});

// The handlers' queues; an empty one is missing. A lease lasts 10 seconds.
Command MakeStep(std::string id, Kind kind, std::string source, std::string on_fulfilled,
                 std::string on_rejected, const Extras& extras = {});

// An empty `text` stands for no value.
Command Resolve(std::string id, const std::string& text, const Extras& extras = {});
Command Reject(std::string id, const std::string& text, const Extras& extras = {});
Command Cancel(std::string id, const std::string& text = "", const Extras& extras = {});
Command Follow(std::string id, std::string target, const Extras& extras = {});

// A worker's answers.
Command Return(std::string id, Sequence token, const std::string& text);
Command Throw(std::string id, Sequence token, const std::string& text);
Command ReturnPromise(std::string id, Sequence token, std::string target);
Command AskForRetry(std::string id, Sequence token, Complete::Retry retry = {});

}  // namespace promised::engine
