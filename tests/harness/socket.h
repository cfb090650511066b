#pragma once

#include <string>

#include "core/checks/descriptor.h"

namespace promised::test {

// A TCP connection to IP:PORT, or an empty descriptor if that is refused. Its reads give up after
// kPatience.
Descriptor Connect(const std::string& address);

// A caller that sends exactly the bytes that it is given.
class RawCaller {
 public:
  RawCaller(const std::string& address, const std::string& bytes);

  bool Send(const std::string& bytes) const;
  // All that comes until the server closes, which it must.
  std::string Rest() const;

 private:
  Descriptor socket_;
};

// The head of an HTTP/1.1 request. Each of `headers` ends its own line.
inline std::string Head(const std::string& line, const std::string& headers = "") {
  return line + " HTTP/1.1\r\nHost: localhost\r\n" + headers + "\r\n";
}

}  // namespace promised::test
