using System.Collections.Concurrent;
using System.Globalization;
using IrsFl.Testbed.Drivers.Soapy;
using IrsFl.Testbed.Settings;
using IrsFl.Testbed.Simulation;
using MathNet.Numerics;

namespace IrsFl.Testbed.Emulation;

/// <summary>Answers the calls that our SoapySDR module forwards (soapy-module/README.md), as the imitated driver would.</summary>
internal sealed class EmulatedRadio
{
    private const int PacketSamples = 4096;
    private const double HighestTwoChannelClockHz = 30.72e6;
    private readonly LiveAir _air;
    private readonly IEmulatedTransmitStream _transmit;
    private readonly EmulatedReceiveStream _receive;

    public EmulatedRadio(RadioPlan plan, LiveAir air, FaultPlan faults, BenchSettings bench)
    {
        Plan = plan;
        _air = air;
        var crystal = air.CrystalOf(plan.Receives ? null : plan.Transmitters[0]);
        var clock = new RadioClock(air, crystal, air.TicksIn(new SeededRandom(0, plan.Serial).NextUniform(10, 100)));
        Timing = new EmulatedTiming(plan, clock);
        TransmitTuner = new EmulatedTuner(plan, SoapyCodes.Transmit, air);
        ReceiveTuner = new EmulatedTuner(plan, SoapyCodes.Receive, air);
        SlipSchedule Slips(int radio) => new(new SampleCount(bench, radio));
        _transmit =
            plan.Imitation.IsTimed ? new TimedTransmitStream(plan, TransmitTuner, air, clock, faults)
            : plan.Imitation.TimestampEvery is not null ? new TimestampedPlutoStream(plan, TransmitTuner, clock, faults)
            : new UntimedTransmitStream(plan, TransmitTuner, air, clock, faults, Slips(plan.Transmitters.FirstOrDefault()));
        _receive = new EmulatedReceiveStream(plan, ReceiveTuner, air, clock, faults, Slips(FrontEnd.ReceiverIndex));
    }

    public RadioPlan Plan { get; }

    public EmulatedTiming Timing { get; }

    public EmulatedTuner TransmitTuner { get; }

    public EmulatedTuner ReceiveTuner { get; }

    public ConcurrentDictionary<string, string> Settings { get; } = new();

    /// <summary>How many programs have it open.</summary>
    public int OpenCount { get; private set; }

    /// <summary>Runs before each call, with its name. One that blocks is a driver that hangs.</summary>
    public Action<string>? BeforeCall { get; set; }

    private Imitation Imitation => Plan.Imitation;

    // A radio that only sends has a receiver too if its driver needs one; that hears nothing.
    private int ReceiveChannels =>
        Imitation.Name == "b210"
            ? 2
            : Math.Max(Plan.AntennaCount, Imitation.Driver == "lime" || Imitation.TimestampEvery is not null ? 1 : 0);

    /// <summary>The answer to a call. Throws where the imitated driver would.</summary>
    /// <param name="words">The call's name and arguments.</param>
    /// <param name="sent">The samples of a write.</param>
    /// <param name="received">Room for the samples of a read.</param>
    public (FormattableString Answer, int SampleCount) Call(string[] words, ReadOnlySpan<Complex32> sent, Span<Complex32> received)
    {
        BeforeCall?.Invoke(words[0]);
        switch (words)
        {
            case ["read", var count, var timeoutUs]:
                var channelCount = Math.Max(1, ReceiveTuner.StreamChannels.Length);
                var read = _receive.Read(received, (int)Math.Min(Whole(count), received.Length / channelCount), Whole(timeoutUs));
                return ($"{read.Code} {read.Flags} {read.TimeNs}", Math.Max(0, read.Code) * channelCount);
            case ["write", var flags, var timeNs, var timeoutUs]:
                return ($"{_transmit.Write(sent, (int)Whole(flags), Whole(timeNs), Whole(timeoutUs))}", 0);
            case ["status", var timeoutUs]:
                var status = _transmit.ReadStatus(Whole(timeoutUs));
                return ($"{status.Code} {status.Flags} {status.TimeNs}", 0);
            case ["start-receive", var flags, var timeNs, var count]:
                return ($"{_receive.Activate((int)Whole(flags), Whole(timeNs), Whole(count))}", 0);
            default:
                return (Query(words) ?? Change(words), 0);
        }
    }

    private static long Whole(string word) => long.Parse(word, CultureInfo.InvariantCulture);

    private static double Real(string word) => double.Parse(word, CultureInfo.InvariantCulture);

    private static FormattableString Words(params IEnumerable<string> words) => $"{string.Join(' ', words)}";

    private EmulatedTuner Tuner(string direction) => Whole(direction) == SoapyCodes.Transmit ? TransmitTuner : ReceiveTuner;

    private FormattableString? Query(string[] words) =>
        words switch
        {
            ["describe"] => $"{Imitation.Driver} {Imitation.Name} {Plan.Transmitters.Length} {ReceiveChannels}",
            ["band"] => $"{_air.Radio.CarrierHz} {_air.Radio.SampleRateHz}",
            ["full-duplex"] => $"{(Imitation.Driver == "hackrf" ? 0 : 1)}",
            ["mtu", var direction] => $"{MtuSamples(Whole(direction))}",
            ["gain", var direction, var channel] => $"{Tuner(direction).GainDb(Whole(channel))}",
            ["gain-range", var direction] => $"{Tuner(direction).GainRangeDb.Least} {Tuner(direction).GainRangeDb.Most}",
            ["antennas", var direction] => Words(Tuner(direction).Antennas),
            ["antenna", var direction, var channel] => Words(Tuner(direction).Antenna(Whole(channel))),
            ["bandwidth", var direction] => $"{Tuner(direction).BandwidthHz}",
            ["lo-ahead", var direction] => $"{Tuner(direction).LoAheadHz}",
            ["tuning-stages"] => Words(Imitation.HasMixer ? "RF BB" : "RF"),
            ["master-clock"] => $"{Timing.MasterClockHz ?? 0}",
            ["clock-sources"] => Words(Timing.ClockSources),
            ["clock-source"] => Words(Timing.ClockSource),
            ["time-sources"] => Words(Timing.TimeSources),
            ["time-source"] => Words(Timing.TimeSource),
            ["sensors"] => Words(Imitation.Driver == "uhd" ? "ref_locked" : ""),
            ["locked"] => Words(Timing.IsLocked ? "true" : "false"),
            ["has-time", _] when Imitation.TimestampEvery is not null => $"1",
            ["time", _] when Imitation.TimestampEvery is not null => throw new ArgumentException("not yet implemented"),
            ["has-time", var what] => $"{(Timing.HasTime(what) ? 1 : 0)}",
            ["time", var what] => $"{Timing.ReadTimeNs(what, _receive.IsActive)}",
            ["settings"] => Words(Imitation.Settings),
            ["setting", var key] => Words(Settings.GetValueOrDefault(key, "")),
            _ => null,
        };

    private FormattableString Change(string[] words)
    {
        switch (words)
        {
            case ["open"]:
                OpenCount++;
                // A program that was killed has not closed its streams.
                TransmitTuner.StreamChannels = Imitation.IsB200Family ? [] : TransmitTuner.StreamChannels;
                ReceiveTuner.StreamChannels = Imitation.IsB200Family ? [] : ReceiveTuner.StreamChannels;
                break;
            case ["close"]:
                OpenCount--;
                break;
            case ["set-gain", var direction, var channel, var gainDb]:
                Tuner(direction).SetGain(Whole(channel), Real(gainDb));
                break;
            case ["set-antenna", var direction, var channel, var name]:
                Tuner(direction).SetAntenna(Whole(channel), name);
                break;
            case ["set-bandwidth", var direction, var bandwidthHz]:
                Tuner(direction).BandwidthHz = Real(bandwidthHz);
                break;
            case ["tune", var direction, var channel, var carrierHz, var loOffsetHz]:
                Tuner(direction).Tune(Whole(channel), Real(carrierHz), Real(loOffsetHz));
                break;
            case ["set-master-clock", var rateHz]:
                Timing.SetMasterClock(Real(rateHz));
                break;
            case ["set-clock-source", var source]:
                Timing.SetClockSource(source);
                break;
            case ["set-time-source", var source]:
                Timing.SetTimeSource(source);
                break;
            case ["set-time", var what, var timeNs]:
                Timing.SetTime(what, Whole(timeNs));
                break;
            case ["set-setting", var key, .. var value] when Imitation.Settings.Contains(key):
                Settings[key] = string.Join(' ', value);
                break;
            case ["set-setting", ..]:
                // Drivers ignore a setting that they do not know.
                break;
            case ["setup-stream", var direction, var channels, .. var arguments]:
                SetUpStream(Tuner(direction), [.. channels.Split(',').Select(channel => (int)Whole(channel))], arguments);
                break;
            case ["close-stream", var direction]:
                Tuner(direction).StreamChannels = [];
                break;
            case ["stop-transmit"]:
                _transmit.Deactivate();
                break;
            case ["stop-receive"]:
                _receive.Deactivate();
                break;
            default:
                throw new ArgumentException($"{string.Join(' ', words)} is not supported");
        }

        return $"";
    }

    // A Pluto's does not follow bufflen.
    private int MtuSamples(long direction) =>
        Imitation.IsTimed ? PacketSamples
        : direction == SoapyCodes.Transmit ? Imitation.TransmitBufferSamples
        : Imitation.ReceiveBufferSamples(
            _air.Radio.SampleRateHz,
            Imitation.Driver == "rtlsdr" ? ReceiveTuner.StreamArguments : []
        );

    private void SetUpStream(EmulatedTuner tuner, int[] channels, string[] arguments)
    {
        var other = tuner == TransmitTuner ? ReceiveTuner : TransmitTuner;
        if (Imitation.IsB200Family && channels.Length + other.StreamChannels.Length == 3)
        {
            throw new ArgumentException("two channels one way and one the other way are not possible");
        }

        if (Imitation.IsB200Family && channels.Length == 2 && Timing.MasterClockHz > HighestTwoChannelClockHz)
        {
            throw new ArgumentException("the master clock is too fast for two channels");
        }

        tuner.StreamChannels = channels;
        tuner.StreamArguments = arguments;
        if (tuner == TransmitTuner)
        {
            (_transmit as UntimedTransmitStream)?.SetUp();
        }
    }
}
