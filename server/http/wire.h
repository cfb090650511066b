#pragma once

// HTTP/1.1 as bytes.

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>

#include "server/http/exchange.h"

namespace promised::server::http {

inline constexpr std::size_t kMaxHeadBytes = std::size_t{32} * 1024;

// Reads one request: its head, and then, if it is asked to, its body.
class RequestParser {
 public:
  RequestParser();
  ~RequestParser();

  // Each takes what it can from the front of `bytes`, and never needs to see more than
  // kMaxHeadBytes at once. They give the response to a request that cannot be read.
  [[nodiscard]] std::optional<Response> TakeHead(std::string& bytes);
  [[nodiscard]] std::optional<Response> TakeBody(std::string& bytes, std::size_t limit);

  [[nodiscard]] bool begun() const;
  [[nodiscard]] bool has_head() const;
  [[nodiscard]] bool whole() const;
  // Whether the caller speaks HTTP/1.1, and so knows chunks.
  [[nodiscard]] bool modern() const;
  // Whether another request may follow.
  [[nodiscard]] bool reusable() const;

  [[nodiscard]] Request& request();

 private:
  class Parser;
  const std::unique_ptr<Parser> parser_;
};

// The status line and the headers, with those that keep browsers safe. `framing` is a header's
// line, or empty.
std::string HeadOf(const Response& response, const std::string& framing, bool keep_alive);

}  // namespace promised::server::http
