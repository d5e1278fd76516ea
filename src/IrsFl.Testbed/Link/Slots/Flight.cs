using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Signalling;

namespace IrsFl.Testbed.Link.Slots;

/// <summary>How a slot is granted again, when nothing has failed.</summary>
/// <param name="Level">One that all senders' peaks allow, if one of them had to send lower than the others.</param>
/// <param name="Misses">How often the nodes were not ready in time.</param>
internal sealed record Regrant(double Level = 1, int Misses = 0)
{
    /// <summary>What its earlier tries showed of the streams.</summary>
    public Slips.SlotSlips Slips { get; init; } = new();
}

/// <summary>One try of a slot, from its grants to its capture.</summary>
/// <param name="plan">What is sent.</param>
/// <param name="level">The share of the nominal amplitude that is granted.</param>
/// <param name="regrant">What earlier grants of the slot have shown.</param>
internal sealed class Flight(SlotPlan plan, double level, Regrant regrant)
{
    public Regrant Regrant => regrant;

    public SlotPlan Plan => plan;

    public double Level => level;

    public BurstGrant[] Grants { get; set; } = [];

    /// <summary>That of the lead time, when it was granted.</summary>
    public double LeadGrowth { get; set; }

    public Task<BurstReport[]> Reports { get; set; } = Task.FromResult<BurstReport[]>([]);

    /// <summary>The receiver's work. The capture's samples are its own until this ends.</summary>
    public Task Listening { get; set; } = Task.CompletedTask;

    /// <summary>Null if nothing was sent.</summary>
    public Capture? Capture { get; set; }

    /// <summary>Once it has landed: the capture with the sync pilots that followed it. Null if it had none.</summary>
    public Capture? WithSync { get; set; }

    /// <summary>False if the burst had to be searched for, and the capture only shows where it was expected.</summary>
    public bool IsFound { get; set; } = true;

    /// <summary>Whether the nodes have already said that they were too late to send.</summary>
    public bool IsMissed => Reports.IsCompletedSuccessfully && Reports.Result.All(report => report.IsMissed);

    /// <summary>Returns when the radios have let go of its buffers, whatever the outcome.</summary>
    public void Wait() =>
        Task.WhenAll(Reports, Listening).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing).GetAwaiter().GetResult();

    /// <summary>The first node whose report has this flaw. None if several sent and all have it, as a common cause would show.</summary>
    public int? Blamed(Predicate<BurstReport> isFlawed) =>
        Grants.Length > 1 && Array.TrueForAll(Reports.Result, isFlawed)
            ? null
            : Grants[Array.FindIndex(Reports.Result, isFlawed)].Node;

    /// <summary>Throws the gravest fault that a radio gave for it.</summary>
    public void ThrowIfFailed()
    {
        var faults = Grants
            .Zip(Reports.GetAwaiter().GetResult())
            .Where(pair => pair.Second.Fault is not null)
            .Select(pair => new DeviceFaultException(
                pair.Second.Fault!.Value,
                Invariant($"Node {pair.First.Node}: {pair.Second.Cause}")
            )
            {
                Node = Blamed(report => report.Fault == pair.Second.Fault),
            })
            .ToList();
        if (Listening.Exception?.InnerException is DeviceFaultException failure)
        {
            faults.Add(new DeviceFaultException(failure.Fault, $"Receiver: {failure.Message}", failure));
        }

        if (faults.MinBy(fault => fault.Fault) is { } gravest)
        {
            throw gravest;
        }

        Listening.GetAwaiter().GetResult();
    }
}
