# Sourced inside fresh user, network, mount and PID namespaces, so that nothing outlives the script.
#
#   here (out, 10.0.1.1) ── router (tbf on `neck`) ── far (10.0.2.1)
set -eu
PATH="$PATH:/usr/sbin:/sbin"
mount -t tmpfs none /run
ip link set lo up
ip netns add router
ip netns add far
far() { ip netns exec far "$@"; }
router() { ip netns exec router "$@"; }

here() { "$@"; }

# Gives a sender the interface `out`, with the router at its other end. Usage: connect here|second ROUTER_DEVICE NETWORK
connect() {
    "$1" ip link add out type veth peer name "$2" netns router
    "$1" ip address add "$3.1/24" dev out
    router ip address add "$3.2/24" dev "$2"
    "$1" ip link set out up
    router ip link set "$2" up
    "$1" ip route add default via "$3.2"
}
plug_in() { connect here in 10.0.1; }

# A burst of one packet, or both packets of a pair would pass at once.
bottleneck() { router tc qdisc replace dev neck root tbf rate "$1" burst 1514 limit 400000; }

# Waits up to 20 seconds for a command to succeed.
await() {
    for _ in $(seq 400); do "$@" >/dev/null 2>&1 && return; sleep 0.05; done
    echo "never happened: $*" >&2
    return 1
}

plug_in
router ip link add neck type veth peer name in netns far
router ip address add 10.0.2.2/24 dev neck
far ip address add 10.0.2.1/24 dev in
router ip link set neck up
far ip link set in up
far ip route add default via 10.0.2.2
router sh -c 'echo 1 > /proc/sys/net/ipv4/ip_forward'
bottleneck 4mbit

# Two TCP flows and ten pings a second through a token bucket with a long buffer, which slows down halfway.
# Prints the figures as JSON. Usage: bufferbloat upload|download FAST SLOW BURST SECONDS
bufferbloat() {
    router tc qdisc del dev neck root 2>/dev/null || true
    local device=neck reverse=
    if [ "$1" = download ]; then device=in reverse=--reverse; fi
    router tc qdisc replace dev $device root tbf rate "$2" burst "$4" limit 600000
    far iperf3 --server --one-off >/dev/null &
    await far sh -c 'ss -ltn | grep -q 5201'
    iperf3 --client 10.0.2.1 --congestion cubic --parallel 2 --time "$5" --json $reverse > iperf.json &
    local transfer=$!
    ping -n -i 0.1 -c $(($5 * 10)) -W 3 10.0.2.1 > ping.txt &
    local pings=$!
    sleep $(($5 / 2))
    router tc qdisc replace dev $device root tbf rate "$3" burst "$4" limit 600000
    wait $transfer $pings || true
    python3 "$TOOLS/bufferbloat.py" iperf.json ping.txt $(($5 * 10))
}

# Another sender behind the router, whose interface is also called `out`. `second COMMAND` runs there.
second() { ip netns exec second "$@"; }
join_second_node() {
    ip netns add second
    connect second side 10.0.3
}
