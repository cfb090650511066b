#pragma once

#include <string>

namespace promised::remote {

// An idempotency key that no other send has, in any process. It costs no system call. Any thread.
std::string NewSendKey();

}  // namespace promised::remote
