using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Modem;

namespace IrsFl.Testbed.Link.Slots;

/// <summary>
/// What every slot goes through at the server: it is counted and recorded, the radios are asked how it went, and it is checked for
/// slips, clipping and interference.
/// </summary>
internal sealed class SlotChecks(RadioLink link, TransmitLevels levels, InterferenceCheck interference)
{
    // The first miss shows how long the nodes take, and the next grant allows for that.
    private const int MostMisses = 2;

    // When the locks were last read, in the present run of slots.
    private long? _checkedTicks;
    private bool _hasJustRecorded;

    public Flight NewFlight(SlotPlan plan, Regrant regrant)
    {
        _hasJustRecorded = false;
        return new Flight(plan, Math.Min(plan.OwnLevel ?? levels.ToGrant(plan.Purpose), regrant.Level), regrant);
    }

    /// <summary>Says in the recording why the slot that has just come back is not used.</summary>
    public void Reject(DeviceFault fault)
    {
        if (_hasJustRecorded)
        {
            link.Recorder?.Reject(fault);
        }
    }

    /// <summary>Takes a slot that has ended out of its queue, charges it to the account, and records it.</summary>
    public void Land(SlotQueue queue, Flight flight, string? patternHex)
    {
        queue.Remove(flight);
        _hasJustRecorded = flight.Capture is not null;
        var reports = flight.Reports.IsCompletedSuccessfully
            ? link.Account.Side.Ask(flight.Grants, _ => flight.Reports.Result)
            : [];
        if (flight.Capture is { } capture)
        {
            flight.Capture = capture with { Level = reports.Select(report => report.HighestLevel).Append(flight.Level).Min() };
            link.Account.AirTicks += flight.Grants[0].SampleCount(link.Grid);
            if (flight.Grants[0].Sync is not null && flight.Plan.Syncs is null)
            {
                // Whatever reads or records the burst meets it as it would be on any other bench.
                flight.WithSync = capture;
                var burstSamples = flight.Grants[0].Content.SampleCount(link.Grid);
                flight.Capture = flight.Capture with { Samples = [.. capture.Slice(0, burstSamples)] };
            }

            link.Recorder?.Add(flight.Capture, flight.Plan.Purpose, patternHex);
        }
    }

    /// <summary>Null if the slot was sent as granted; else how to grant it again.</summary>
    /// <param name="flight">The slot, once it is recorded.</param>
    /// <param name="isLast">Whether nothing else is in flight.</param>
    /// <exception cref="DeviceFaultException">A radio failed, or the receiver clipped.</exception>
    public Regrant? Check(Flight flight, bool isLast)
    {
        try
        {
            CheckRadios(flight, isLast);
        }
        catch (DeviceFaultException fault) when (link.Slips.IsSlip(fault))
        {
            Reject(fault.Fault);
            return flight.Regrant with { Slips = link.Slips.AfterFlag(flight) };
        }

        var reports = flight.Reports.Result;
        if (reports.Any(report => report.IsMissed))
        {
            return flight.Regrant with { Misses = flight.Regrant.Misses + 1 };
        }

        if (link.Slips.Check(flight) is { } slips)
        {
            Reject(DeviceFault.CheckFailed);
            return flight.Regrant with { Slips = slips };
        }

        var highestLevel = reports.Min(report => report.HighestLevel);
        if (flight.IsFound && flight.Plan.OwnLevel is null)
        {
            if (flight.Capture!.IsClipped)
            {
                InterferenceCheck.RefuseLoudPacket(flight.Capture.Demodulate(link.Grid));
            }

            levels.Adjust(
                flight.Plan.Purpose,
                flight.Capture!,
                flight.Grants.Select(grant => link.TransmitterOf(grant.Node)),
                highestLevel
            );
            TransmitLevels.RefuseClipped(flight.Capture!);
        }

        // A node that sends alone may back off by itself, but a sum is true only if all send at one level.
        return highestLevel < flight.Level && reports.Length > 1
            ? flight.Regrant with
            {
                Level = TransmitLevels.PeakMargin * highestLevel,
            }
            : null;
    }

    public ReceivedBurst? BurstOf(Flight flight) =>
        flight.IsFound ? new ReceivedBurst(flight.Capture!, flight.Grants) { Grid = link.Grid } : null;

    /// <summary>Throws if something else transmitted during the quiet symbols or the payload, or this part of it.</summary>
    public void RefuseInterference(ReceivedBurst burst, Range? symbols = null, bool isLast = true)
    {
        double[] Within(double[] powers) =>
            [.. powers.AsSpan(0, Framing.QuietSymbols), .. powers.AsSpan(Framing.QuietSymbols)[symbols ?? ..]];
        var part = new Demodulated([], Within(burst.Payload.InBandPowers), Within(burst.Payload.GuardBandPowers));
        interference.Verify(part, burst.Capture.Level, isLast);
    }

    private void CheckRadios(Flight flight, bool isLast)
    {
        try
        {
            flight.ThrowIfFailed();
            if (flight.Reports.Result.Any(report => report.IsMissed) && flight.Regrant.Misses >= MostMisses)
            {
                const string Cause = "The nodes were not ready in time. If this recurs, raise radio.lead_time_s.";
                throw new DeviceFaultException(DeviceFault.Late, Cause) { Node = flight.Blamed(report => report.IsMissed) };
            }

            // Asking every radio takes long, and meanwhile the pilots show what a lost lock does.
            if (isLast || _checkedTicks is null || Math.Abs(flight.Grants[0].StartTicks - _checkedTicks.Value) > link.LeadTicks)
            {
                _checkedTicks = flight.Grants[0].StartTicks;
                link.Radios.CheckLocks();
                link.Lead.NoteOnTime();
            }
        }
        catch (DeviceFaultException fault)
        {
            // Stopping a continuous stream would lose its count, which the fault may have shifted as it is.
            link.Slips.Suspect();
            if (isLast && !link.Radios.MaySlip)
            {
                link.Radios.Nodes.StopTransmitting();
            }

            if (fault.Fault is DeviceFault.Late or DeviceFault.Underflow && !link.Slips.IsSlip(fault))
            {
                link.Lead.NoteLate(flight.LeadGrowth);
            }

            throw;
        }
        finally
        {
            _checkedTicks = isLast ? null : _checkedTicks;
        }
    }
}
