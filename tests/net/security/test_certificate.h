#pragma once

#include <cstdlib>
#include <filesystem>
#include <string>

#include "engine/base/check.h"
#include "net/security/tls_context.h"
#include "tools/common/child_process.h"

namespace spinnaker {

inline TlsFiles TestTlsFiles(const std::string& directory) {
  return {directory + "/cert.pem", directory + "/key.pem", directory + "/cert.pem"};
}

// Holds a certificate for 127.0.0.1 that is its own authority, until the process ends.
inline const std::string& TestCertificateDirectory() {
  struct Made {
    Made() {
      SPIN_CHECK(mkdtemp(path.data()) != nullptr);
      const TlsFiles files = TestTlsFiles(path);
      const auto openssl =
          ChildProcess::Start({"openssl", "req", "-x509", "-newkey", "ed25519", "-noenc", "-subj",
                               "/CN=test", "-addext", "subjectAltName=IP:127.0.0.1", "-keyout",
                               files.key, "-out", files.certificate},
                              path + "/output");
      SPIN_CHECK(openssl && (*openssl)->Wait(std::chrono::seconds(90)) == "exited with status 0");
    }
    ~Made() { std::filesystem::remove_all(path); }

    std::string path = std::filesystem::temp_directory_path() / "spin-certificate-XXXXXX";
  };
  static const Made made;
  return made.path;
}

}  // namespace spinnaker
