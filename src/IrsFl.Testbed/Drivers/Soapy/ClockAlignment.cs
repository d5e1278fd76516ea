using IrsFl.Testbed.Devices;
using static IrsFl.Testbed.Drivers.Soapy.SoapyNative;

namespace IrsFl.Testbed.Drivers.Soapy;

/// <summary>Waits for radios to lock to their reference, and sets their clocks to the first one's at a PPS edge.</summary>
internal sealed class ClockAlignment(IReadOnlyList<SoapyDevice> devices, CancellationToken cancellation)
{
    private const long SecondNs = 1_000_000_000;

    // An N210 latches the PPS 20 ns low, and any radio only to one cycle of its master clock.
    private const long PpsToleranceNs = 250;
    private const double LockWaitS = 3;
    private const double PollS = 0.02;

    private SoapyDevice Leader => devices[0];

    public void WaitForLocks()
    {
        foreach (var device in devices)
        {
            if (!BecomesTrue(() => device.ReadLock() != false, LockWaitS))
            {
                throw device.Fault(
                    DeviceFault.ReferenceUnlocked,
                    "not locked to its reference. Check the 10 MHz cable and its level; "
                        + "without one, set radio.clock_source = \"internal\""
                );
            }
        }
    }

    public void AlignToPps()
    {
        if (FindStray() is null)
        {
            return;
        }

        var lastPpsNs = Leader.ReadTimeNs("PPS");
        if (!BecomesTrue(() => Leader.ReadTimeNs("PPS") != lastPpsNs, 1.5))
        {
            throw NoPps(Leader);
        }

        // Just after one edge, every radio is told what time the next one marks. The leader's time never goes back.
        var nextPpsNs = ((Leader.ReadTimeNs("PPS") / SecondNs) + 2) * SecondNs;
        foreach (var device in devices)
        {
            device.Call(() => device.Checked(SoapySDRDevice_setHardwareTime(device.Handle, nextPpsNs, "PPS")));
        }

        if (!BecomesTrue(() => Leader.ReadTimeNs("") >= nextPpsNs && FindStray() is null, 2.5))
        {
            throw NoPps(FindStray() ?? Leader);
        }
    }

    private static DeviceFaultException NoPps(SoapyDevice device) =>
        device.Fault(
            DeviceFault.NoAnswer,
            "its clock does not follow the PPS. Check the PPS cable; without one, set radio.time_source = \"none\""
        );

    // A radio whose last edge is not recent, or was not at the leader's time.
    private SoapyDevice? FindStray()
    {
        var ppsNs = Leader.ReadTimeNs("PPS");
        return devices.FirstOrDefault(device =>
            Math.Abs(device.ReadTimeNs("PPS") - ppsNs) > PpsToleranceNs
            || device.ReadTimeNs("") - ppsNs is < -PpsToleranceNs or > SecondNs * 11 / 10
        );
    }

    private bool BecomesTrue(Func<bool> condition, double seconds)
    {
        var deadline = new Deadline(seconds);
        while (!deadline.HasPassed)
        {
            if (condition())
            {
                return true;
            }

            Deadline.Pause(PollS, cancellation);
        }

        return condition();
    }
}
