using System.Numerics;
using IrsFl.Testbed.Aggregation.Schemes;
using IrsFl.Testbed.Calibration;
using IrsFl.Testbed.Link;
using IrsFl.Testbed.Planning;

namespace IrsFl.Testbed.Aggregation.Server;

internal enum RoomMotion
{
    /// <summary>It has never been seen to move, so what a plan loses is the model's own error.</summary>
    Still,

    /// <summary>The channels in state 0 are sounded in every round.</summary>
    Moving,

    /// <summary>It has moved, and come to rest.</summary>
    Settled,
}

/// <summary>What the CSI under a plan says of the room.</summary>
internal enum RoomVerdict
{
    AsModelled,

    /// <summary>It lies further from the model than anything so far explains.</summary>
    Unexplained,

    /// <summary>It lies so far from the model that the room must be measured again, whatever that costs.</summary>
    Changed,
}

/// <summary>
/// The model that plans are made from: one calibration, and what has been seen of the room since. The gain that plans lose is
/// added up until measuring again would have been cheaper.
/// </summary>
internal sealed class RoomModel
{
    // A model that was poor from the start, say for a wrong profile, is no reason to calibrate in every round.
    private const double MismatchGrowthForChange = 4;

    // A room in which state 0 has not changed for so long is at rest.
    private const double RestS = 10;

    // Of a node's power under the plan: less is within what a still room shows.
    private const double LeastMismatch = 0.001;
    private const int RandomPatterns = 6;
    private const double MostMisfit = 0.016;

    // After each further poor sweep, so many times as much must be lost before the next.
    private const double SweepCostGrowth = 8;

    // A remedy this quick is not waited for once so much is lost.
    private const double MostLossDb = 1.5;
    private const double QuickS = 2;
    private readonly Calibrator _calibrator;
    private readonly RadioLink _link;
    private readonly TransmitterMap _map;
    private readonly double _changeThreshold;

    // The bench file's gains may have been raised since the calibration, which scales every channel alike.
    private readonly double _benchGainDb;
    private ChannelModel? _model;

    public RoomModel(
        Calibrator calibrator,
        RadioLink link,
        TransmitterMap map,
        ChannelFile calibration,
        double changeThresholdDb,
        int poorSweepsBefore
    )
    {
        _calibrator = calibrator;
        _link = link;
        _map = map;
        _changeThreshold = Units.PowerFromDb(changeThresholdDb);
        Calibration = calibration;
        _benchGainDb = Measurement.Bench.GainToDb(calibrator.Identity);
        var nowTicks = link.Radios.NowTicks;
        // Half of the self-check's error is the model's, and half of that lies in the magnitudes.
        var modelError = Units.PowerFromDb(Quality.PredictionErrorDb) / 4;
        State = new RoomState
        {
            IsMoving = Quality.RoomChangePerS > 0,
            ChangedTicks = nowTicks,
            ExplainedMismatch = double.IsFinite(modelError) ? modelError : 0,
            WastedUntilTicks = nowTicks,
            PoorSweeps = Quality.IsPoorBeyondNoise ? poorSweepsBefore + 1 : 0,
        };
    }

    public ChannelFile Calibration { get; }

    public RoomState State { get; private set; }

    /// <summary>The mismatch of the first round that was planned from this calibration; null before it.</summary>
    public double? FirstMismatch { get; set; }

    public RoomMotion Motion =>
        State.IsMoving ? RoomMotion.Moving
        : State.StateZeroParts is null ? RoomMotion.Still
        : RoomMotion.Settled;

    /// <summary>Whether the calibration is poor although neither noise nor a moving room explains that.</summary>
    public bool IsPoorlyCalibrated => State.PoorSweeps > 0 && Motion == RoomMotion.Still;

    /// <summary>Whether new direct paths alone would not do.</summary>
    public bool NeedsSweep => State.NeedsSweep || IsPoorlyCalibrated;

    /// <summary>A row for each node, at the calibration's gains.</summary>
    public ChannelModel Model => _model ??= new ChannelModel(_map.ForNodes(Channels), Calibration.Surface);

    public double NoisePower => Measurement.NoisePower;

    /// <summary>T x N x M, at today's gains.</summary>
    public Complex[] StateZero =>
        AtTodaysGains(State.StateZeroParts is { } parts ? RoomState.ChannelsOf(parts) : Measurement.StateZeroChannels());

    private ChannelSet Channels =>
        State.DirectParts is { } parts
            ? new ChannelSet(Calibrated.NodeCount, Calibrated.SubcarrierCount, RoomState.ChannelsOf(parts), Calibrated.Cascade)
            : Calibrated;

    private ChannelSet Calibrated => Calibration.Channels;

    private Measurement Measurement => Calibration.Measurement!;

    private CalibrationQuality Quality => Measurement.Quality;

    /// <summary>Takes T x N x M or K x N x M channels at the calibration's gains.</summary>
    public Complex[] AtTodaysGains(Complex[] channels) => [.. channels.Select((channel, link) => channel * GainOfLink(link))];

    public void Restore(RoomState? state, double? firstMismatch)
    {
        State = state ?? State;
        FirstMismatch = firstMismatch;
        _model = null;
    }

    /// <summary>
    /// Compares the CSI with these K x N x M predictions, and finds the node that is furthest off, as a share of its power.
    /// </summary>
    public (int Node, double Mismatch, RoomVerdict Verdict) Judge(Complex[] predicted)
    {
        var (node, mismatch) = Enumerable
            .Range(0, _map.NodeCount)
            .Select(node => (node, Mismatch(predicted, node)))
            .MaxBy(pair => pair.Item2);
        FirstMismatch ??= mismatch;
        var verdict =
            mismatch > Math.Max(_changeThreshold, MismatchGrowthForChange * FirstMismatch.Value) ? RoomVerdict.Changed
            : mismatch > Math.Max(LeastMismatch, 2 * State.ExplainedMismatch) ? RoomVerdict.Unexplained
            : RoomVerdict.AsModelled;
        return (node, mismatch, verdict);
    }

    public void Explain(double mismatch) => State = State with { ExplainedMismatch = Math.Max(State.ExplainedMismatch, mismatch) };

    /// <summary>T x N x M: the channels in state 0, now.</summary>
    public Complex[] SoundStateZero(CancellationToken cancellation) =>
        NoteStateZero(_calibrator.Sound([new byte[Calibrated.ElementCount]], Quality, cancellation)[0]);

    /// <summary>Adds what a plan has lost since the last call, and says whether the remedy now pays.</summary>
    /// <param name="lossDb">The plan's objective as sounded, over that which the model promised.</param>
    /// <param name="soundingS">How long it takes to set a pattern and sound it.</param>
    public bool RemedyPays(double lossDb, double soundingS)
    {
        // What a poor calibration loses is no baseline: another sweep may win all of it back.
        var counts = double.IsFinite(lossDb) && (IsPoorlyCalibrated || Motion != RoomMotion.Still);
        var netLossDb = counts ? Math.Max(0, lossDb - (IsPoorlyCalibrated ? 0 : State.FreshLossDb)) : 0;
        var wastedS = State.WastedS + ((Units.PowerFromDb(netLossDb) - 1) * SecondsSince(State.WastedUntilTicks));
        State = State with { WastedS = wastedS, WastedUntilTicks = _link.Radios.NowTicks };
        var costS = NeedsSweep
            ? Quality.DurationS * Math.Pow(SweepCostGrowth, Math.Max(0, State.PoorSweeps - 1))
            : (RandomPatterns + 2) * soundingS;
        return wastedS > costS || (netLossDb > MostLossDb && costS < QuickS);
    }

    /// <summary>
    /// Sounds state 0, the plan and a few random patterns, and fits the direct paths. False if those alone do not explain them.
    /// </summary>
    public bool UpdateDirectPaths(byte[] planned, SeededRandom random, CancellationToken cancellation)
    {
        var surface = Calibration.Surface;
        var groups = surface.Groups ?? [.. Enumerable.Range(0, planned.Length)];
        byte[] RandomPattern()
        {
            byte[] ofGroups = [.. groups.Select(_ => (byte)random.NextIndex(surface.States!.Count))];
            return [.. groups.Select(group => ofGroups[group])];
        }

        // State 0 comes last, so that it is fresh for the round.
        byte[][] patterns =
        [
            planned,
            .. Enumerable.Range(0, RandomPatterns).Select(_ => RandomPattern()),
            new byte[planned.Length],
        ];
        var soundings = _calibrator.Sound(patterns, Quality, cancellation);
        NoteStateZero(soundings[^1]);
        var update = DirectPathUpdate.Fit(Calibrated, surface.States!, patterns, soundings, GainOf);
        var allowed = Quality.Nodes.Select(node => Math.Max(MostMisfit, 4 * Units.PowerFromDb(node.PredictionErrorDb)));
        var fits = update.Misfits.Zip(allowed).All(pair => pair.First < pair.Second);
        State = fits
            ? State with
            {
                DirectParts = Units.PartsOf(update.Direct),
                WastedS = 0,
                NeedsSweep = false,
            }
            : State with
            {
                NeedsSweep = true,
            };
        _model = null;
        return fits;
    }

    /// <summary>Takes the first sounding after an update as the best that this model does.</summary>
    public void StartAfresh(double lossDb, double mismatch) =>
        State = State with
        {
            FreshLossDb = double.IsFinite(lossDb) ? Math.Max(0, lossDb) : 0,
            ExplainedMismatch = mismatch,
            WastedUntilTicks = _link.Radios.NowTicks,
        };

    // How much stronger a transmitter's channel is than in the calibration, for the bench file's gains and for gain control.
    private double GainOf(int transmitter) =>
        Units.AmplitudeFromDb(
            _benchGainDb + _link.Radios.Gains.ChannelDb(transmitter) - (Measurement.Gains?.ChannelDb(transmitter) ?? 0)
        );

    private double GainOfLink(int link) => GainOf(_map.TransmitterOf(link / Calibrated.LinksPerNode));

    // A transmitter's mean power over random patterns.
    private double TypicalPower(int transmitter) =>
        NoisePower * Math.Pow(GainOf(transmitter), 2) * Units.PowerFromDb(Quality.Nodes[transmitter].SnrDb);

    // Magnitudes only: a retune or restart changes phases and delays, also between antennas, but not which pattern is best.
    private double Mismatch(Complex[] predictedOfAll, int node)
    {
        var track = _link.TrackOf(node);
        var predicted = predictedOfAll.AsSpan(node * track.Csi.Length, track.Csi.Length).ToArray();
        var error = track
            .Csi.ToArray()
            .Zip(predicted, (found, expected) => Math.Pow(found.Magnitude - expected.Magnitude, 2))
            .Average();
        return Math.Max(0, error - (2 * track.CsiErrorPower))
            / double.MaxNumber(predicted.Average(channel => channel.Power()), TypicalPower(_map.TransmitterOf(node)));
    }

    private double SecondsSince(long ticks) => Math.Abs(_link.SecondsSince(ticks));

    private Complex[] NoteStateZero(Sounding sounding)
    {
        var (before, width) = (StateZero, Calibrated.LinksPerNode);
        var now = sounding.Unbiased(sounding.Channels, before);
        // The calibration's soundings may have been this much shorter.
        var errorGrowth = State.StateZeroParts is null ? Calibrator.UpdatePilotGrowth : 1;
        bool HasChanged(SoundedChannel sounded, int transmitter)
        {
            double[] Magnitudes(Complex[] channels) =>
                [.. channels.Skip(transmitter * width).Take(width).Select(channel => channel.Magnitude)];
            return RoomChange.Between(
                    Magnitudes(before),
                    Magnitudes(now),
                    errorGrowth * sounded.ErrorPower,
                    TypicalPower(transmitter)
                ) > 0;
        }

        // The old channels are kept until they differ beyond doubt, so that a slow change adds up.
        if (sounding.Transmitters.Where(HasChanged).Any())
        {
            var parts = Units.PartsOf([.. now.Select((channel, link) => channel / GainOfLink(link))]);
            State = State with { StateZeroParts = parts, ChangedTicks = sounding.Ticks, IsMoving = true };
        }
        else if (SecondsSince(State.ChangedTicks) > RestS)
        {
            State = State with { IsMoving = false };
        }

        return now;
    }
}
