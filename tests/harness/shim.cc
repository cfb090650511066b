#include "tests/harness/shim.h"

#include <fcntl.h>
#include <sys/mman.h>

#include <filesystem>
#include <stdexcept>

#include "core/checks/descriptor.h"

namespace promised::test {

Shim::Shim() {
  // PostgreSQL may run as another user, who cannot read the build's folder.
  std::filesystem::copy_file(PROMISED_SHIM, folder_.PathOf("shim.so"));
  const std::string state = folder_.Write("state", std::string(sizeof(ShimState), '\0'));
  for (const std::string& path : {folder_.path(), folder_.PathOf("shim.so"), state}) {
    std::filesystem::permissions(path, std::filesystem::perms{0755});
  }
  const Descriptor file(open(state.c_str(), O_RDWR | O_CLOEXEC));
  void* mapped =
      mmap(nullptr, sizeof(ShimState), PROT_READ | PROT_WRITE, MAP_SHARED, file.get(), 0);
  if (mapped == MAP_FAILED) throw std::runtime_error("cannot map " + state);
  state_ = static_cast<ShimState*>(mapped);
}

Shim::~Shim() { munmap(state_, sizeof(ShimState)); }

std::map<std::string, std::string> Shim::env() const {
  return {{"LD_PRELOAD", folder_.PathOf("shim.so")},
          {"SHIM_STATE", folder_.PathOf("state")},
          // gRPC's default resolver does not go through the C library.
          {"GRPC_DNS_RESOLVER", "native"}};
}

void Shim::SetAddresses(const std::string& first_ip, const std::string& second_ip) {
  first_ip.copy(state_->addresses[0].data(), state_->addresses[0].size() - 1);
  second_ip.copy(state_->addresses[1].data(), state_->addresses[1].size() - 1);
}

}  // namespace promised::test
