using System.Collections.Concurrent;
using System.Globalization;
using IrsFl.Testbed.Drivers.Soapy;
using MathNet.Numerics;

namespace IrsFl.Testbed.Emulation;

/// <summary>
/// Answers the calls that our SoapySDR module forwards (soapy-module/README.md), with the quirks of the driver that it imitates.
/// The room is built for one carrier and rate, so every other request snaps to them.
/// </summary>
internal sealed class EmulatedRadio
{
    public static readonly string[] Imitations = ["uhd", "lime", "bladerf", "plutosdr", "hackrf", "rtlsdr"];
    private readonly LiveAir _air;
    private readonly string _imitates;
    private readonly int[] _nodes;
    private readonly bool _receives;
    private readonly RadioClock _clock;
    private readonly EmulatedTransmitStream _transmit;
    private readonly EmulatedReceiveStream _receive;
    private readonly ConcurrentDictionary<(long Direction, long Channel), double> _gainsDb = new();
    private string _clockSource = "internal";
    private string _timeSource = "none";

    public EmulatedRadio(string serial, string imitates, int[] nodes, bool receives, LiveAir air, FaultPlan faults)
    {
        (Serial, _imitates, _nodes, _receives, _air) = (serial, imitates, imitates == "rtlsdr" ? [] : nodes, receives, air);
        _clock = new RadioClock(air, air.TicksIn(new SeededRandom(0, serial).NextUniform(10, 100)));
        _transmit = new EmulatedTransmitStream(
            air,
            _clock,
            faults,
            serial,
            isTimed: HasClock,
            acknowledges: imitates is "uhd" or "bladerf"
        );
        _receive = new EmulatedReceiveStream(air, _clock, faults, serial);
    }

    public string Serial { get; }

    private bool HasClock => _imitates is not ("plutosdr" or "hackrf");

    private string ExternalClock => _imitates == "bladerf" ? "ref_in" : "external";

    /// <summary>The answer to a call, with samples if it is a read. Throws where the imitated driver would.</summary>
    public (FormattableString Answer, Complex32[] Samples) Call(string[] words, Complex32[] samples)
    {
        long Whole(int index) => long.Parse(words[index], CultureInfo.InvariantCulture);
        if (words is ["read", _, _])
        {
            var (code, flags, timeNs, received) = _receive.Read((int)Math.Min(Whole(1), RadioServer.MostSamples), Whole(2));
            return ($"{code} {flags} {timeNs}", received);
        }

        return (
            words switch
            {
                ["describe"] =>
                    $"{_imitates} {_nodes.Length} {(_receives ? 1 : 0)} {_air.Radio.CarrierHz} {_air.Radio.SampleRateHz} {ExternalClock}",
                ["write", _, _, _] =>
                    $"{_transmit.Write(_imitates == "bladerf" ? Wrapped(samples) : samples, (int)Whole(1), Whole(2), Whole(3))}",
                ["status", _] when _transmit.ReadStatus(Whole(1)) is var (code, flags, timeNs) => $"{code} {flags} {timeNs}",
                ["gain", _, _] => $"{_gainsDb.GetValueOrDefault((Whole(1), Whole(2)))}",
                ["clock-source"] => $"{_clockSource}",
                ["time-source"] => $"{_timeSource}",
                ["locked"] => $"{(_clock.IsLocked ? "true" : "false")}",
                ["has-time", var what] => $"{(HasClock && (what == "now" || (what == "PPS" && _imitates == "uhd")) ? 1 : 0)}",
                ["time", var what] => $"{ReadTimeNs(what)}",
                _ => Change(words, Whole),
            },
            []
        );
    }

    // A bladeRF's driver does not clamp, so a value past full scale wraps around.
    private static Complex32[] Wrapped(Complex32[] samples) =>
        [
            .. samples.Select(sample => new Complex32(
                MathF.IEEERemainder(sample.Real, 2),
                MathF.IEEERemainder(sample.Imaginary, 2)
            )),
        ];

    private FormattableString Change(string[] words, Func<int, long> whole)
    {
        switch (words)
        {
            case ["set-gain" or "retune", _, _, ..]:
                var channel = (Direction: whole(1), Channel: whole(2));
                var gainDb = words is [_, _, _, var gain]
                    ? Math.Clamp(double.Parse(gain, CultureInfo.InvariantCulture), -60, 60)
                    : _gainsDb.GetValueOrDefault(channel);
                _air.Tune(channel.Direction == SoapyCodes.Transmit ? _nodes[channel.Channel] : null, _gainsDb[channel] = gainDb);
                break;
            case ["set-clock-source", var source]:
                _clockSource = source == ExternalClock ? source : "internal";
                break;
            case ["set-time-source", var source]:
                _timeSource = _imitates == "uhd" ? source : _timeSource;
                break;
            case ["set-time", var what, _] when what == "now" || _imitates == "uhd":
                _clock.Set(whole(2), atNextPulse: what != "now");
                break;
            case ["set-time", _, _] when _imitates != "lime":
                break;
            case ["setup-transmit", _, ..]:
                _transmit.Nodes = [.. Enumerable.Range(1, words.Length - 1).Select(word => _nodes[whole(word)])];
                break;
            case ["stop-transmit"]:
                _transmit.Deactivate();
                break;
            case ["start-receive", _, _, _] when _receives:
                _receive.Activate((int)whole(1), whole(2), whole(3));
                break;
            case ["stop-receive"]:
                _receive.Deactivate();
                break;
            default:
                throw new ArgumentException($"{string.Join(' ', words)} is not supported");
        }

        return $"";
    }

    private long ReadTimeNs(string what) =>
        (what, _imitates) switch
        {
            ("now", "lime") when !_receive.IsActive => 0,
            ("now", _) when HasClock => _clock.ToDeviceNs(_air.NowTicks),
            ("PPS", "uhd") when _timeSource == "external" => _clock.ToDeviceNs(_clock.LastPulseTicks),
            (_, "lime") => throw new ArgumentException($"the time '{what}' is not supported"),
            _ => 0,
        };
}
