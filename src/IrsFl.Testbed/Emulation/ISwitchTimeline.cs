namespace IrsFl.Testbed.Emulation;

/// <summary>Where a scanning board's steps go. They are handed over in advance, so that no thread's lateness shows in them.</summary>
internal interface ISwitchTimeline
{
    /// <summary>True time.</summary>
    double NowS { get; }

    /// <summary>The surface will show these states from that time on. Switches that were set for later are dropped.</summary>
    void SwitchAt(double timeS, byte[] states);
}
