//! `net reflect` and `net shape`, with real packets.

use std::io::{BufRead, BufReader};
use std::net::UdpSocket;
use std::process::Stdio;
use std::time::Duration;

use serde_json::Value;

use crate::lab::experiment;
use crate::support::TestDir;

const START: &str = "
    far schedbox net reflect --listen 10.0.2.1 2>/dev/null &
    shape() { exec schedbox net shape out --reflector 10.0.2.1 --stream-port 6000 --socket sock \"$@\"; }
    shaped() { tc qdisc show dev out | grep -q htb; }
    ctl() { schedbox ctl --socket sock \"$@\"; }
";

#[test]
fn the_reflector_answers_probes_on_loopback_and_ignores_junk() {
    let dir = TestDir::new();
    dir.run("net reflect --help").assert_stdout_contains("[default: 127.0.0.1:4790]");
    let mut reflector = dir.command("net reflect --listen 127.0.0.1:0").stderr(Stdio::piped()).spawn().unwrap();
    let (mut errors, mut notice) = (BufReader::new(reflector.stderr.take().unwrap()), String::new());
    errors.read_line(&mut notice).unwrap();
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    socket.connect(notice.split_whitespace().last().unwrap()).unwrap();
    socket.set_read_timeout(Some(Duration::from_secs(10))).unwrap();
    let probe = |index: u8| [&b"SBP1"[..], &7_u64.to_be_bytes(), &[index, 2], &[0; 7]].concat();
    for packet in [b"".to_vec(), b"SBP1".to_vec(), vec![0xff; 1400], probe(0), probe(1)] {
        socket.send(&packet).unwrap();
    }
    let mut answer = [0; 100];
    let length = socket.recv(&mut answer);
    reflector.kill().unwrap();
    reflector.wait().unwrap();
    assert_eq!((length.unwrap(), &answer[..12]), (30, &b"SBA1\0\0\0\0\0\0\0\x07"[..]));
}

#[test]
fn the_policy_follows_a_bottleneck_both_ways_and_keeps_the_stream_quick() {
    let script = "
        shape --json > result.json &
        await ctl status
        far python3 $TOOLS/traffic.py sink 15 & sink=$!
        python3 $TOOLS/traffic.py send 15 &
        sleep 5; bottleneck 2mbit
        sleep 5; bottleneck 4mbit
        wait $sink";
    let Some(done) = experiment(&TestDir::new(), &format!("{START}{script}")) else { return };
    let flows = done.json();
    let second = |flow: &str, second: usize, what: &str| flows[flow][second][what].as_f64().unwrap_or(f64::MAX);
    for (at, capacity) in [(4, 4e6), (9, 2e6), (14, 4e6)] {
        // Unshaped, the bottleneck's buffer would hold each packet for 0.8 s or 1.6 s.
        assert!(second("stream", at, "delay") < 0.3, "{at}: {flows}");
        assert!(second("stream", at, "bits") > 0.3e6, "{at}: {flows}");
        assert!(second("bulk", at, "bits") > 0.55 * capacity, "{at}: {flows}");
    }
}

#[test]
fn the_interface_is_left_as_it_was_found() {
    let script = "
        before=$(tc qdisc show dev out)
        (shape --horizon 200ms) > /dev/null
        [ \"$(tc qdisc show dev out)\" = \"$before\" ]

        shape & await ctl status; kill -KILL $!; wait $! || true
        shaped
        shape > /dev/null & await ctl status
        (shape --horizon 1ms) && exit 1
        kill -TERM $!; wait $!
        [ \"$(tc qdisc show dev out)\" = \"$before\" ]

        tc qdisc add dev out root handle 7: tbf rate 3mbit burst 4000 limit 9000
        before=$(tc qdisc show dev out)
        (shape --horizon 1ms) && exit 1
        (shape --horizon 200ms --replace) > /dev/null
        [ \"$(tc qdisc show dev out)\" = \"$before\" ]

        tc qdisc replace dev out root handle 8: stab overhead 40 linklayer atm pfifo
        (shape --horizon 1ms --replace) && exit 1
        tc qdisc del dev out root

        env --ignore-signal=CHLD nohup schedbox net shape out --reflector 10.0.2.1 --socket sock > /dev/null & await ctl status
        kill -HUP $!; sleep 0.2; shaped; ctl stop; wait $!

        setpriv --bounding-set -net_admin --inh-caps -net_admin schedbox net shape out --replace --reflector 10.0.2.1 --socket sock && exit 1
        schedbox net shape nowhere --reflector 10.0.2.1 --socket sock && exit 1
        true";
    let Some(done) = experiment(&TestDir::new(), &format!("{START}{script}")) else { return };
    done.assert_stderr_contains("cleared what a killed schedbox had left on out")
        .assert_stderr_contains("tbf qdisc that someone else set up")
        .assert_stderr_contains("a size table (stab), which --replace could not put back")
        .assert_stderr_contains("CAP_NET_ADMIN")
        .assert_stderr_contains("nowhere");
}

#[test]
fn shaping_survives_swaps_faults_a_lost_reflector_and_a_new_interface() {
    let dir = TestDir::new();
    crate::network::build_wild_policy(&dir);
    let script = "
        shape --json > result.json 2> log & shaper=$!
        await ctl status
        ctl swap fixed --set rate=1234kbit
        await sh -c 'tc class show dev out | grep -q 1234Kbit'
        stale=$(ctl status --json)
        refreshed() { [ \"$(ctl status --json)\" != \"$stale\" ]; }
        await refreshed
        ctl swap edf && exit 1
        ctl swap wild.wasm --set crash=100ms
        await grep -q 'as asked' log
        pkill -f 'net reflect'
        unheard() { ctl status --json > unheard.json; grep -q '\"reflector_silent\":true' unheard.json; }
        await unheard
        ip link del out
        await grep -q 'out is gone' log
        plug_in
        await shaped
        ctl status
        ctl stop; wait $shaper
        ! shaped";
    let Some(done) = experiment(&dir, &format!("{START}{script}")) else { return };
    done.assert_stdout_contains("adaptive");
    // With no reflector the rate is halved, and a stream must not be told to send more than that.
    let unheard: Value = serde_json::from_str(&dir.read("unheard.json")).unwrap();
    assert!(unheard["target_bps"].as_u64().unwrap() <= unheard["rate_bps"].as_u64().unwrap(), "{unheard}");
    let result: Value = serde_json::from_str(&dir.read("result.json")).unwrap();
    assert_eq!((result["fallbacks"].as_array().unwrap().len(), &result["plugin"]), (1, &"adaptive".into()), "{result}");
}
