#include <algorithm>
#include <cmath>

#include "engine.hpp"
#include "finite.hpp"
#include "platform.hpp"

namespace fastsim {

double HostFunction::ask(Index target, Complex128* response, Index entries,
                         Complex128* room) const {
    if (!compiled) {
        std::copy_n(response, entries, exchange);
        const double value = ask_host(call, context, target);
        std::copy_n(exchange, entries, response);
        return value;
    }
    // The function gets a copy, which it may change.
    std::copy_n(response, entries, room);
    Complex128* const cotangent = room + entries;
    double value;
    {
        const platform::DenormalMode usual(false);
        value = compiled[target](shape, room, cotangent);
    }
    if (!std::isfinite(value) || !all_finite(cotangent, 2 * entries)) {
        LossFailed failure;
        failure.target = target, failure.response.assign(response, response + entries);
        throw failure;
    }
    const double scale = 1 / unit;
    for (Index i = 0; i < entries; ++i) response[i] = scale * cotangent[i];
    return scale * value;
}

}  // namespace fastsim
