using System.Diagnostics.CodeAnalysis;

namespace IrsFl.Testbed.Network;

/// <summary>The other end sent what it must not. The message says what, so that it can follow "node 2 sent".</summary>
internal sealed class ProtocolException(string what) : Exception(what)
{
    public static void Require([DoesNotReturnIf(false)] bool holds, string otherwise)
    {
        if (!holds)
        {
            throw new ProtocolException(otherwise);
        }
    }
}
