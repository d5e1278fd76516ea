namespace IrsFl.Testbed.Emulation;

/// <summary>A board's side of a serial protocol. It tells of each latched pattern through the callback that it was made with.</summary>
internal interface IBoardFirmware
{
    /// <summary>Whether the last command asked for a restart.</summary>
    bool WantsRestart { get; }

    /// <summary>Powers up with every element off, and returns what the board then prints.</summary>
    byte[] Boot();

    /// <summary>Takes one byte, and returns the reply that it completes, if any.</summary>
    byte[] Receive(byte value);
}
