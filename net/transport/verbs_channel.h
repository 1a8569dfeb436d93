#pragma once

#include <memory>
#include <string>

#include "net/transport/verbs_manager.h"

namespace spinnaker {

std::unique_ptr<Channel> DialVerbsChannel(std::shared_ptr<VerbsManager> manager,
                                          const std::string& address, Task connected);

// Accepts a listener's connection request, or rejects it and says why.
Result<std::unique_ptr<Channel>> AcceptVerbsChannel(std::shared_ptr<VerbsManager> manager,
                                                    const ConnectionEvent& request);

}  // namespace spinnaker
