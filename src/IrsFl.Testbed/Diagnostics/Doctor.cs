using System.Diagnostics;
using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Experiments;
using IrsFl.Testbed.Link;
using IrsFl.Testbed.Nodes;
using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Diagnostics;

internal enum Verdict
{
    Pass,
    Warn,
    Fail,
}

/// <summary>One line of the doctor's. Unless it is a pass, the text ends with a remedy.</summary>
internal sealed record Finding(Verdict Verdict, string Check, string Text);

/// <summary>Checks a bench from its ports to its air, going as far as each step allows.</summary>
internal sealed class Doctor(Bench bench, Action<Finding> report, CancellationToken cancellation)
{
    private const int SwitchingTrials = 6;
    private const double SlowSwitchingS = 0.1;
    private readonly BenchSettings _settings = bench.Settings;

    public void Examine(BenchDevices devices)
    {
        if (_settings.Base == BenchBase.Paper)
        {
            throw new InvalidInputException($"{bench.Name}: the paper bench has no devices to check.");
        }

        var board = _settings.Irs.Enabled ? Try("board", () => ExamineBoard(devices)) : null;
        if (Try("radios", () => devices.OpenRadiosToInspect(cancellation)) is not { } radios)
        {
            return;
        }

        report(
            new Finding(
                Verdict.Pass,
                "radios",
                Invariant(
                    $"nodes: {bench.NodeCount}; transmit channels: {radios.Transmitters.Sum(radio => radio.ChannelCount)}; {Clocks(radios)}"
                )
            )
        );
        if (!bench.MayTransmit)
        {
            report(
                new Finding(
                    Verdict.Warn,
                    "transmit",
                    "not allowed, so tuning and the air were not checked. Set radio.allow_transmit and radio.max_gain_db."
                )
            );
            ExamineLocks(radios);
        }
        else if (Try("tuning", () => Tune(radios)) is { } link)
        {
            ExamineTuning(link);
            ExamineLocks(radios);
            var air = new AirChecks(
                new BenchControl(link, board, _settings.Calibration, _settings.Aggregation, devices.Observer),
                _settings,
                report,
                cancellation
            );
            Try("air", air.Examine);
        }
    }

    private static string Clocks(IRadioBank radios)
    {
        IRadio[] all = [.. radios.Transmitters, radios.Receiver];
        return all.Any(radio => radio.TimingUncertaintyS > 0) ? "not all with timestamps"
            : all.Any(radio => radio is IContinuousRadio { IsContinuous: true }) ? "those without timestamps stream"
            : radios.SharesClock ? "on one clock"
            : "on clocks of their own";
    }

    private T? Try<T>(string check, Func<T> work)
    {
        try
        {
            return work();
        }
        catch (DeviceFaultException fault)
        {
            report(
                new Finding(Verdict.Fail, fault.Fault == DeviceFault.ReferenceUnlocked ? "reference lock" : check, fault.Message)
            );
            return default;
        }
    }

    private IIrsBoard ExamineBoard(BenchDevices devices)
    {
        var board = devices.OpenBoard(cancellation);
        var identity = board.Description;
        if (!bench.IsSimulated)
        {
            report(new Finding(Verdict.Pass, "ports", $"{string.Join(", ", _settings.Irs.Ports)}: present, permitted and free"));
        }

        var text =
            Invariant($"{identity.Model}, {identity.Rows} x {identity.Columns}, {identity.StateCount} states")
            + (identity.Firmware == "" ? "" : $", firmware {identity.Firmware}")
            + (identity.Serial == "" ? "" : $", serial {identity.Serial}");
        report(
            identity.StateCount == bench.Profile.States.Count
                ? new Finding(Verdict.Pass, "board", text)
                : new Finding(
                    Verdict.Fail,
                    "board",
                    Invariant(
                        $"{text}, but irs.profile has {bench.Profile.States.Count}. Choose or import a profile for this board."
                    )
                )
        );

        var (watch, ticksBefore) = (Stopwatch.StartNew(), devices.Simulator?.ClockTicks);
        for (var trial = SwitchingTrials - 1; trial >= 0; trial--)
        {
            board.SetPattern([.. Enumerable.Repeat((byte)(trial % 2), identity.ElementCount)], cancellation);
        }

        var seconds =
            ((devices.Simulator?.ClockTicks - ticksBefore) / _settings.Radio.SampleRateHz ?? watch.Elapsed.TotalSeconds)
            / SwitchingTrials;
        report(
            new Finding(
                seconds < SlowSwitchingS ? Verdict.Pass : Verdict.Warn,
                "switching",
                Invariant($"{seconds * 1e3:F1} ms a pattern")
                    + (
                        seconds < SlowSwitchingS
                            ? ""
                            : ". Lower the USB adapter's latency timer, or set irs.read_back_sweeps = false."
                    )
            )
        );
        return board;
    }

    private RadioLink Tune(IRadioBank radios)
    {
        var nodes = new LocalNodes(radios.Transmitters, _settings.Radio, _settings.Nodes);
        return new RadioLink(radios, nodes, _settings.Radio, _settings.Nodes, _settings.Receiver, cancellation);
    }

    private void ExamineTuning(RadioLink link)
    {
        var receiver = link.Radios.ReceiverTuning;
        double[] gainsDb = [.. link.Radios.TransmitterTunings.Select(tuning => tuning.GainDb)];
        var isAsAsked =
            Math.Abs((receiver.SampleRateHz / _settings.Radio.SampleRateHz) - 1) < 1e-6
            && Math.Abs(receiver.GainDb - _settings.Receiver.GainDb) <= 1
            && Math.Abs(gainsDb.Max() - _settings.Nodes.HighestGainDb) <= 1;
        report(
            new Finding(
                isAsAsked ? Verdict.Pass : Verdict.Warn,
                "tuning",
                Invariant(
                    $"read back {receiver.CarrierHz / 1e6:F3} MHz, {receiver.SampleRateHz / 1e6:G8} MS/s, transmit gain {gainsDb.Max():G4} dB, receive gain {receiver.GainDb:G4} dB"
                )
                    + (
                        isAsAsked
                            ? ""
                            : ", which is not what the bench file asks. Write the values that the radios support into it."
                    )
            )
        );
    }

    private void ExamineLocks(IRadioBank radios)
    {
        if (!_settings.Radio.SharesReference)
        {
            return;
        }

        var locks = radios
            .Transmitters.Append<IRadio>(radios.Receiver)
            .ToLookup(radio => radio.ReadReferenceLock(), radio => radio.Description.Serial);
        report(
            locks[false].Any()
                ? new Finding(
                    Verdict.Fail,
                    "reference lock",
                    $"{string.Join(", ", locks[false].Distinct())} not locked. Check the 10 MHz cables and their level."
                )
            : locks[null].Any()
                ? new Finding(
                    Verdict.Warn,
                    "reference lock",
                    "some radios cannot tell. Go by the carrier offsets that are measured over the air."
                )
            : new Finding(Verdict.Pass, "reference lock", "all radios are locked")
        );
    }
}
