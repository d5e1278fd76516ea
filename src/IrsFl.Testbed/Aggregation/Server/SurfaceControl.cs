using System.Numerics;
using IrsFl.Testbed.Aggregation.Schemes;
using IrsFl.Testbed.Calibration;
using IrsFl.Testbed.Link;
using IrsFl.Testbed.Planning;

namespace IrsFl.Testbed.Aggregation.Server;

/// <summary>
/// Plans and sets the surface for each round from the room's model, and has the room measured again when that pays.
/// </summary>
internal sealed class SurfaceControl(
    BenchControl control,
    Calibrator calibrator,
    RoundPlanner planner,
    TransmitterMap map,
    double changeThresholdDb,
    long seed
)
{
    private const double FadeBelowSnr = 0.15;
    private readonly RadioLink _link = control.Link;

    public event Action<ChannelFile>? Calibrated;

    /// <summary>Null until the bench is calibrated.</summary>
    public RoomModel? Room { get; private set; }

    /// <summary>The planner's last pattern, from which it starts the next time.</summary>
    public byte[]? LastPattern { get; set; }

    /// <summary>The combiner that went with that pattern in the model; null for one antenna.</summary>
    public Combiner? LastCombiner { get; set; }

    public PlannedRound? LastPlanned { get; private set; }

    /// <summary>For the CSI that <see cref="Prepare"/> has left.</summary>
    public Beamformer Beamformer { get; private set; } = null!;

    /// <summary>Uses a stored calibration, if it was made on this bench.</summary>
    public void Adopt(ChannelFile calibration, string name)
    {
        var measurement = calibration.Measurement
            ?? throw new InvalidInputException($"{name}: these channels are not a calibration; make one with 'irsfl calibrate'.");
        if (measurement.Bench.DifferencesFrom(calibrator.Identity).ToArray() is [_, ..] differences)
        {
            throw new InvalidInputException($"{name}: this calibration is for another bench: {string.Join("; ", differences)}.");
        }

        // The room may have changed since, so the first comparison must not pass for the best that the model does.
        Use(calibration).FirstMismatch = 0;
    }

    public ChannelFile Calibrate(CancellationToken cancellation)
    {
        var calibration = _link.OffAccount(() => control.WithFallback(() => calibrator.Run(seed, cancellation)));
        Use(calibration);
        Calibrated?.Invoke(calibration);
        return calibration;
    }

    /// <summary>Sets the surface for a round, and leaves the CSI fresh under it.</summary>
    /// <returns>What the round needs of the CSI, and whether the room was measured again.</returns>
    public (CsiDemand Demand, bool Recalibrated) Prepare(ServerRound round, CancellationToken cancellation)
    {
        if (round.FixedSetting is not null)
        {
            // The caller's pattern needs no model: nothing is calibrated, planned or compared.
            LastPlanned = null;
            return (Show(round, null, cancellation), false);
        }

        if (!_link.Radios.AreAllPresent)
        {
            return (PlanWithAbsentNodes(round, cancellation), false);
        }

        if (Room is null)
        {
            Calibrate(cancellation);
        }

        // Acquisition may change the gains, and with them what the model predicts.
        control.AcquireWithRetries(cancellation);
        var room = Room!;
        var predicted = PlanSurface(round, cancellation);
        if (control.Board is null)
        {
            return (Compare(round, predicted, cancellation).Demand, false);
        }

        var stateZero = room.Motion == RoomMotion.Moving ? room.SoundStateZero(cancellation) : null;
        var found = Compare(round, predicted, cancellation);
        if (found.Verdict == RoomVerdict.Unexplained && stateZero is null)
        {
            stateZero = room.SoundStateZero(cancellation);
            found = Compare(round, predicted, cancellation);
        }

        if (stateZero is not null)
        {
            room.Explain(found.Mismatch);
            LastPlanned = LastPlanned! with { Without = Steer(round, map.ForNodes(stateZero)).Channels };
        }

        var pays = room.RemedyPays(found.LossDb, found.DurationS);
        return pays || found.Verdict == RoomVerdict.Changed ? MeasureAgain(round, found, cancellation) : (found.Demand, false);
    }

    /// <summary>The beamformer for these shares and the present CSI: a new one if the room or an antenna has changed.</summary>
    public Beamformer Follow(ServerRound round, double[] shares)
    {
        if (_link.AntennaCount == 1)
        {
            return Beamformer;
        }

        var (channels, width) = (map.ForNodes(control.Csi.Channels), _link.Grid.SubcarrierCount);
        double[] beta = [.. SignalPowers(round).Select((power, link) => power * Math.Pow(shares[link / width], 2))];
        if (!Beamformer.Suits(channels, beta))
        {
            // Whatever the scheme, everyone with a share must now send.
            var options = new PlanOptions(WeightScheme.All) { Beta = beta, Seed = round.Number };
            Beamformer = new Beamformer(channels, control.Csi.AntennaNoisePowers, alike =>
                CombinerSearch.Run(alike, round.NodeCount, _link.AntennaCount, options)
            );
        }

        return Beamformer;
    }

    private RoomModel Use(ChannelFile calibration)
    {
        foreach (var warning in calibration.Measurement!.Warnings())
        {
            control.Observer.Log.Warning("{Warning:l}", warning);
        }

        (LastPattern, LastCombiner) = (null, null);
        return Room = new RoomModel(calibrator, _link, map, calibration, changeThresholdDb, Room?.State.PoorSweeps ?? 0);
    }

    // Measuring the room takes every node. Until all are back the model stands as it is, and without one the surface rests.
    private CsiDemand PlanWithAbsentNodes(ServerRound round, CancellationToken cancellation)
    {
        if (Room is null)
        {
            var stateZero = SurfaceSetting.FromStates(new byte[control.Board?.ElementCount ?? 0]);
            return Show(round with { FixedSetting = stateZero }, null, cancellation);
        }

        control.AcquireWithRetries(cancellation);
        var demand = Show(round, PlanSurface(round, cancellation), cancellation);
        LastPlanned = LastPlanned! with { With = Beamformer.Channels };
        return demand;
    }

    // The direct paths alone take a few soundings, so they are tried first.
    private (CsiDemand Demand, bool Recalibrated) MeasureAgain(ServerRound round, Comparison found, CancellationToken cancellation)
    {
        var (room, log) = (Room!, control.Observer.Log);
        var cause =
            found.Verdict == RoomVerdict.Changed
                ? Invariant($"node {found.Node} differs from the model by {Units.ToDb(found.Mismatch):F1} dB")
                : Invariant($"the plan has lost {found.LossDb:F1} dB");
        if (!room.NeedsSweep)
        {
            var isUpdated = room.UpdateDirectPaths(
                LastPattern!,
                new SeededRandom(seed, "update patterns", round.Number),
                cancellation
            );
            found = Compare(round, PlanSurface(round, cancellation), cancellation);
            if (isUpdated && found.Verdict != RoomVerdict.Changed)
            {
                log.Information(
                    "Round {Round}: the room has changed ({Change:l}), so its direct paths were measured again",
                    round.Number,
                    cause
                );
                room.StartAfresh(found.LossDb, found.Mismatch);
                return (found.Demand, true);
            }

            if (found.Verdict != RoomVerdict.Changed && !room.RemedyPays(found.LossDb, found.DurationS))
            {
                return (found.Demand, false);
            }
        }

        var why = room.IsPoorlyCalibrated ? "the calibration is poor" : "the room has changed";
        log.Warning("Round {Round}: {Why:l} ({Change:l}), so the bench is calibrated again", round.Number, why, cause);
        Calibrate(cancellation);
        found = Compare(round, PlanSurface(round, cancellation), cancellation);
        Room!.StartAfresh(found.LossDb, found.Mismatch);
        return (found.Demand, true);
    }

    // With the channels that the plan predicts, if there is one, the search for the combiner starts from the plan's.
    private CsiDemand Show(ServerRound round, Complex[]? predicted, CancellationToken cancellation)
    {
        var given = round.FixedSetting?.PatternFor(control.Board?.ElementCount ?? 0, control.Board?.StateCount ?? 0);
        var needed = Enumerable
            .Range(0, round.NodeCount)
            .Where(node => round.MaySend(node) && (given is not null || !IsLeftInFade(node)));
        var demand = new CsiDemand(given ?? LastPattern!, [.. needed.Select(map.TransmitterOf).Distinct()]);
        control.Prepare(round.Name, demand, cancellation);
        var measured = map.ForNodes(control.Csi.Channels);
        var start = predicted is null || LastCombiner is null ? null : Beamformer.Retuned(LastCombiner, predicted, measured);
        Beamformer = Steer(round, measured, start);
        return demand;
    }

    private Beamformer Steer(ServerRound round, Complex[] channels, Combiner? start = null) =>
        new(channels, control.Csi.AntennaNoisePowers, alike => planner.FindCombiner(alike, round, SignalPowers(round), start));

    // On all subcarriers, since it takes the combiner to tell which of them have a null.
    private double[] SignalPowers(ServerRound round) =>
        [.. round.Reports.SelectMany(report => Enumerable.Repeat(report.Variance, _link.Grid.SubcarrierCount))];

    private bool IsLeftInFade(int node)
    {
        var count = _link.Grid.SubcarrierCount;
        var expectedEnergy = Units.Energy(LastPlanned!.With.AsSpan(node * count, count));
        return LastPlanned.Plan.Weights[node] == 0 && expectedEnergy < FadeBelowSnr * count * Room!.NoisePower;
    }

    private Comparison Compare(ServerRound round, Complex[] predicted, CancellationToken cancellation)
    {
        control.AcquireWithRetries(cancellation);
        var beforeTicks = _link.Radios.NowTicks;
        var demand = Show(round, predicted, cancellation);
        var (node, mismatch, verdict) = Room!.Judge(predicted);
        var (promised, measured) = (Steer(round, predicted, LastCombiner).Channels, Beamformer.Channels);
        LastPlanned = LastPlanned! with { With = measured };
        var lossDb = round.GainDb(UsableBand.SignalPowers(round, Room.Model.Solver.MeanPowers), promised, measured);
        return new Comparison(demand, verdict, node, mismatch, lossDb, Math.Max(_link.SecondsSince(beforeTicks), _link.Lead.TimeS));
    }

    // Returns the K x N x M channels that the model predicts under the plan.
    private Complex[] PlanSurface(ServerRound round, CancellationToken cancellation)
    {
        var model = Room!.Model;
        var warmStart =
            LastPattern is null || model.Surface.States is null
                ? null
                : new Plan
                {
                    States = LastPattern,
                    Phases = new double[LastPattern.Length],
                    Combiner = LastCombiner,
                };
        var signalPowers = UsableBand.SignalPowers(round, model.Solver.MeanPowers);
        var (options, plan) = planner.Plan(model, round, signalPowers, null, warmStart, cancellation);
        (LastPattern, LastCombiner) = ([.. plan.States ?? []], plan.Combiner);
        var predicted = Room.AtTodaysGains(model.Under(plan));
        var (with, without) = (plan.Combine(predicted), Steer(round, map.ForNodes(Room.StateZero)).Channels);
        LastPlanned = new PlannedRound(model.Solver, options, plan, with, without, Room.NoisePower);
        return predicted;
    }

    /// <summary>The CSI under a round's plan, against the model.</summary>
    /// <param name="Demand">The plan's pattern and senders.</param>
    /// <param name="Verdict">What follows for the room.</param>
    /// <param name="Node">The one that lies furthest from the model.</param>
    /// <param name="Mismatch">How far, as a share of its power.</param>
    /// <param name="LossDb">The plan's objective as measured, over that which the model promised.</param>
    /// <param name="DurationS">What setting the board and sounding takes.</param>
    private sealed record Comparison(
        CsiDemand Demand,
        RoomVerdict Verdict,
        int Node,
        double Mismatch,
        double LossDb,
        double DurationS
    );
}
