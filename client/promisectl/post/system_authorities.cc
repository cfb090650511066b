#include "client/promisectl/post/system_authorities.h"

#include <unistd.h>

#include <initializer_list>

namespace promised::cli {

const char* SystemAuthoritiesFile() {
  for (const char* file : {"/etc/ssl/certs/ca-certificates.crt",  // Debian, Ubuntu and Arch.
                           "/etc/pki/ca-trust/extracted/pem/tls-ca-bundle.pem",  // Red Hat.
                           "/etc/pki/tls/certs/ca-bundle.crt",  // Its older name for that.
                           "/etc/ssl/ca-bundle.pem"}) {         // SUSE.
    if (access(file, R_OK) == 0) return file;
  }
  return nullptr;
}

}  // namespace promised::cli
