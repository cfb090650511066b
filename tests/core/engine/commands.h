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
};

Command MakeDeferred(std::string id, const Extras& extras = {});
Command MakeTimer(std::string id, When fire_time, const Extras& extras = {});
Command MakeJoin(std::string id, Kind kind, std::vector<std::string> inputs,
                 const Extras& extras = {});

// An empty `text` stands for no value.
Command Resolve(std::string id, const std::string& text, const Extras& extras = {});
Command Reject(std::string id, const std::string& text, const Extras& extras = {});
Command Cancel(std::string id, const std::string& text = "", const Extras& extras = {});
Command Follow(std::string id, std::string target, const Extras& extras = {});

}  // namespace promised::engine
